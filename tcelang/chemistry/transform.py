"""Taking two-electron integrals from basis functions to orbitals."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tcelang.chemistry.orbitals import OrbitalSet

Sets = tuple[OrbitalSet, ...]
Pair = tuple[Any, Any]
# (pr|qs) from (p, r) and (q, s): integer arrays that broadcast, and that number the members of the sets.
Coulomb = Callable[[Pair, Pair], np.ndarray]

# Rows are transformed in panels of about this many elements, and this many panels are alive at once.
_PANEL_ELEMENTS = 1 << 19
_LIVE_PANELS = 5
# Larger than any address, and small enough to be multiplied by an irrep.
_OUT_OF_RANGE = 1 << 56


def conserving(coulomb: Coulomb, sets: Sets, members: np.ndarray) -> Coulomb:
    """The same, but exactly zero where the spins or the irreps forbid an integral."""
    spins = members[:, 0]
    irreps = np.array([sets[number].irreps[place] for number, place in members], np.int64)

    def masked(first: Pair, second: Pair) -> np.ndarray:
        (p, r), (q, s) = first, second
        same_spins = (spins[p] == spins[r]) & (spins[q] == spins[s])
        allowed = same_spins & (irreps[p] ^ irreps[r] == irreps[q] ^ irreps[s])
        return np.where(allowed, coulomb(first, second), 0)

    return masked


class DenseCoulomb:
    """For integrals that are complex, depend on the spin, or lack the symmetry of real orbitals.

    `block(s, t)` is the whole array (wx|yz) over basis functions, for electrons of the spins s <= t.
    """

    def __init__(self, sets: Sets, members: np.ndarray, block: Callable[[int, int], np.ndarray]) -> None:
        self._sets, self._block = sets, block
        self._spins, self._places = members.T

    @staticmethod
    def peak_bytes(sets: Sets) -> int:
        functions, orbitals = sets[0].coefficients.shape
        return sets[0].fock.itemsize * (3 * functions**4 + len(sets) ** 2 * orbitals**4)

    def __call__(self, first: Pair, second: Pair) -> np.ndarray:
        places = (self._places[index] for index in (*first, *second))
        return self._array[self._spins[first[0]], self._spins[second[0]], *places]

    @cached_property
    def _array(self) -> np.ndarray:
        sets = self._sets
        array = np.empty((len(sets),) * 2 + (len(sets[0].irreps),) * 4, sets[0].fock.dtype)
        for s, t in combinations_with_replacement(range(len(sets)), 2):
            block, left, right = self._block(s, t), sets[s].coefficients, sets[t].coefficients
            for factor in (left.conj(), left, right.conj(), right):
                block = np.tensordot(block, factor, (0, 0))
            array[s, t], array[t, s] = block, block.transpose(2, 3, 0, 1)
        return array


class PackedCoulomb:
    """For real orbitals. `ao()` gives the integrals over basis functions, packed eightfold.

    The spatial integrals form a symmetric matrix over the pairs p >= r and q >= s, with a diagonal block for
    each irrep of a pair. If the spins have different orbitals, a block lists its alpha and then its beta
    pairs. The lower triangles of the blocks lie in one buffer, before a zero. An address is the sum of a part
    for the row and a part for the column, and the larger of the two ways to take them is the stored one. The
    parts carry the pair's irrep with opposite signs, so where the irreps differ the address falls beyond the
    buffer and is clipped to the zero. So does every address of a pair with two spins.
    """

    def __init__(self, sets: Sets, members: np.ndarray, ao: Callable[[], np.ndarray]) -> None:
        self._ao, self._sets = ao, _distinct(sets)
        p, r = np.tril_indices(len(self._sets[0].irreps))
        irreps = np.concatenate([own.irreps[p] ^ own.irreps[r] for own in self._sets])
        self._blocks = [np.flatnonzero(irreps == irrep) for irrep in np.unique(irreps)]
        rows, columns = np.empty((2, len(irreps)), np.int64)
        start = 0
        for n, pairs in enumerate(self._blocks):
            rows[pairs] = start + np.arange(len(pairs)).cumsum() + n * _OUT_OF_RANGE
            columns[pairs] = np.arange(len(pairs)) - n * _OUT_OF_RANGE
            start += _triangle(len(pairs))
        spins, places = members.T
        high, low = np.maximum.outer(places, places), np.minimum.outer(places, places)
        pair = spins % len(self._sets) * len(p) + high * (high + 1) // 2 + low
        self._row_part = np.where(spins[:, None] == spins, rows[pair], 2 * len(self._blocks) * _OUT_OF_RANGE)
        self._column_part = columns[pair]

    @staticmethod
    def peak_bytes(sets: Sets) -> int:
        """The AO integrals, the half-transformed ones, and the panels."""
        functions, orbitals = sets[0].coefficients.shape
        ao_pairs, mo_pairs = _triangle(functions), _triangle(orbitals) * len(_distinct(sets))
        panel = min(ao_pairs, _panel_rows(functions)) * functions**2
        return 8 * (_triangle(ao_pairs) + (mo_pairs + 1) * ao_pairs + _LIVE_PANELS * panel)

    def __call__(self, first: Pair, second: Pair) -> np.ndarray:
        row, column = self._row_part, self._column_part
        addresses = np.maximum(row[first] + column[second], row[second] + column[first])
        return self._buffer.take(addresses, mode="clip")

    @cached_property
    def _buffer(self) -> np.ndarray:
        if not self._blocks:
            return np.zeros(1)
        coefficients = [own.coefficients for own in self._sets]
        ao_pairs = _triangle(len(coefficients[0]))
        buffer = np.empty(ao_pairs * (1 + sum(map(len, self._blocks))))
        ao = self._ao()
        # The products are small: threads gain little on them, and lose much on a busy machine.
        with threadpool_limits(1):
            _first_half(ao, coefficients, np.concatenate(self._blocks), buffer[ao_pairs:])
            del ao
            size = _second_half(coefficients, self._blocks, buffer)
        # No view of the buffer outlives those calls, so it can give back its tail.
        buffer.resize(size + 1, refcheck=False)
        buffer[-1] = 0.0
        return buffer


def _distinct(sets: Sets) -> Sets:
    """The sets whose integrals differ."""
    return sets[:1] if np.array_equal(sets[0].coefficients, sets[-1].coefficients) else sets


def _triangle(n: int) -> int:
    return n * (n + 1) // 2


def _panel_rows(functions: int) -> int:
    return max(8, _PANEL_ELEMENTS // functions**2)


def _to_orbitals(rows: np.ndarray, coefficients: list[np.ndarray]) -> np.ndarray:
    """Turn each row from a packed triangle over basis functions into one over each set of orbitals."""
    from pyscf import lib

    functions, orbitals = coefficients[0].shape
    square = lib.unpack_tril(rows).reshape(-1, functions)
    parts = [lib.pack_tril(c.T @ (square @ c).reshape(len(rows), functions, orbitals)) for c in coefficients]
    return np.hstack(parts) if len(parts) > 1 else parts[0]


def _first_half(
    ao: np.ndarray, coefficients: list[np.ndarray], pairs: np.ndarray, buffer: np.ndarray
) -> None:
    """Fill `buffer` with a row for each of these orbital pairs, and a column for each AO pair."""
    from pyscf import lib

    functions = len(coefficients[0])
    half = buffer.reshape(len(pairs), _triangle(functions))
    step = _panel_rows(functions)
    for start in range(0, half.shape[1], step):
        stop = min(start + step, half.shape[1])
        rows = np.array([lib.unpack_row(ao, row) for row in range(start, stop)])
        half[:, start:stop] = _to_orbitals(rows, coefficients).T[pairs]


def _second_half(coefficients: list[np.ndarray], blocks: list[np.ndarray], buffer: np.ndarray) -> int:
    """Overwrite the rows, which follow a spare one, with the finished triangles, and return their size.

    A block has at most twice as many rows as there are AO pairs, so writing never overtakes reading.
    """
    functions, orbitals = coefficients[0].shape
    unread = buffer.reshape(-1, _triangle(functions))[1:]
    step = _panel_rows(functions)
    size = 0
    for pairs in blocks:
        rows, unread = unread[: len(pairs)], unread[len(pairs) :]
        for start in range(0, len(pairs), step):
            columns = pairs[: start + step]
            reached = coefficients[: 1 + columns[-1] // _triangle(orbitals)]
            panel = _to_orbitals(rows[start : start + step], reached).take(columns, axis=1)
            lower = panel[np.tri(len(panel), len(columns), start, dtype=bool)]
            buffer[size : size + len(lower)] = lower
            size += len(lower)
    return size
