"""The Hamiltonian over the correlated orbitals, as the inputs of a program."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tcelang.chemistry.orbitals import OrbitalSet
from tcelang.chemistry.reference import SPACES, Kind, Reference
from tcelang.chemistry.threads import openmp_only
from tcelang.errors import TceError
from tcelang.ir.program import Program
from tcelang.ir.spaces import Part

_RANKS = {"e_ref": 0, "f": 2, "v": 4}
# Rows are transformed in panels of about this many elements, and this many panels are alive at once.
_PANEL_ELEMENTS = 1 << 19
_LIVE_PANELS = 5
# Larger than any address, and small enough to be multiplied by an irrep.
_OUT_OF_RANGE = 1 << 56


def hamiltonian(reference: Reference) -> dict[str, Any]:
    """The inputs `e_ref`, `f` and `v`. The two-electron integrals are transformed when first read."""
    sets = reference.members(*SPACES)[:, 0]
    fock = np.zeros((len(sets),) * 2)
    for number, own in enumerate(reference.sets):
        allowed = np.where(own.irreps[:, None] == own.irreps, (own.fock + own.fock.T) / 2, 0.0)
        fock[np.ix_(sets == number, sets == number)] = allowed
    return {"e_ref": reference.energy, "f": fock, "v": TwoElectronIntegrals(reference)}


def require_supplied(program: Program) -> None:
    """Refuse a program that declares inputs which a molecule does not supply, or not in that form."""
    orbital = tuple(Part(base) for base in SPACES)
    for declared in (declared for declared in program.inputs if not declared.is_identity):
        name, spaces = declared.tensor.name, declared.tensor.spaces
        if name not in _RANKS:
            hint = f"It supplies {', '.join(_RANKS)}. Other inputs can be given from Python."
            raise TceError(f"a molecule does not supply the input '{name}'", declared.origin, hint)
        if [space.parts for space in spaces] != [orbital] * _RANKS[name]:
            cause = f"a molecule supplies '{name}' with {_RANKS[name]} indices, each over occupied + virtual"
            raise TceError(cause, declared.origin)


def wants_spin_orbitals(program: Program, kind: Kind) -> bool:
    """Whether a program is in spin orbitals, as the symmetry of its `v` tells. Only RHF serves any other."""
    v = next((declared for declared in program.inputs if declared.tensor.name == "v"), None)
    if v is None:
        return kind != "rhf"
    if any(sign < 0 for _, sign in v.tensor.group):
        return True
    if kind != "rhf":
        raise TceError(
            f"this program is spin-free, as its 'v' is not antisymmetric, so it cannot use {kind.upper()}",
            v.origin,
            "Use a file in spin orbitals, such as spin_orbital/ccsd.tce; `tcelang list` shows them all.",
        )
    return False


def integral_bytes(reference: Reference) -> int:
    """The peak of the transformation: the AO integrals, the half-transformed ones, and the panels."""
    functions, orbitals = reference.sets[0].coefficients.shape
    ao_pairs, mo_pairs = _triangle(functions), _triangle(orbitals) * len(_distinct(reference))
    panel = min(ao_pairs, _panel_rows(functions)) * functions**2
    return 8 * (_triangle(ao_pairs) + (mo_pairs + 1) * ao_pairs + _LIVE_PANELS * panel)


class TwoElectronIntegrals:
    """`v[p,q,r,s]`, for integer arrays that broadcast against each other.

    That is <pq|rs> = (pr|qs) in spatial orbitals, and <pq||rs> = (pr|qs) - (ps|qr) in spin orbitals.

    The spatial integrals form a symmetric matrix over the pairs p >= r and q >= s, with a diagonal block for
    each irrep of a pair. If the spins have different orbitals, a block lists its alpha and then its beta
    pairs. The lower triangles of the blocks lie in one buffer, before a zero. An address is the sum of a part
    for the row and a part for the column, and the larger of the two ways to take them is the stored one. The
    parts carry the pair's irrep with opposite signs, so where the irreps differ the address falls beyond the
    buffer and is clipped to the zero. So does every address of a pair with two spins.
    """

    def __init__(self, reference: Reference) -> None:
        self._reference, self._sets = reference, _distinct(reference)
        p, r = np.tril_indices(len(self._sets[0].irreps))
        irreps = np.concatenate([own.irreps[p] ^ own.irreps[r] for own in self._sets])
        self._blocks = [np.flatnonzero(irreps == irrep) for irrep in np.unique(irreps)]
        rows, columns = np.empty((2, len(irreps)), np.int64)
        start = 0
        for n, pairs in enumerate(self._blocks):
            rows[pairs] = start + np.arange(len(pairs)).cumsum() + n * _OUT_OF_RANGE
            columns[pairs] = np.arange(len(pairs)) - n * _OUT_OF_RANGE
            start += _triangle(len(pairs))
        spins, places = reference.members(*SPACES).T
        high, low = np.maximum.outer(places, places), np.minimum.outer(places, places)
        pair = spins % len(self._sets) * len(p) + high * (high + 1) // 2 + low
        self._row_part = np.where(spins[:, None] == spins, rows[pair], 2 * len(self._blocks) * _OUT_OF_RANGE)
        self._column_part = columns[pair]
        self.shape = (len(spins),) * 4

    def __getitem__(self, indices: tuple[Any, Any, Any, Any]) -> np.ndarray:
        if any(isinstance(index, slice) for index in indices):
            raise TypeError("two-electron integrals take integer arrays, not slices")
        p, q, r, s = indices
        direct = self._coulomb((p, r), (q, s))
        return direct - self._coulomb((p, s), (q, r)) if self._reference.spin_orbitals else direct

    def _coulomb(self, first: tuple[Any, Any], second: tuple[Any, Any]) -> np.ndarray:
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
        ao = _take_ao_integrals(self._reference.mean_field)
        # The products are small: threads gain little on them, and lose much on a busy machine.
        with threadpool_limits(1):
            _first_half(ao, coefficients, np.concatenate(self._blocks), buffer[ao_pairs:])
            del ao
            size = _second_half(coefficients, self._blocks, buffer)
        # No view of the buffer outlives those calls, so it can give back its tail.
        buffer.resize(size + 1, refcheck=False)
        buffer[-1] = 0.0
        return buffer


def _distinct(reference: Reference) -> tuple[OrbitalSet, ...]:
    """The sets whose integrals differ."""
    first, last = reference.sets[0], reference.sets[-1]
    return (first,) if np.array_equal(first.coefficients, last.coefficients) else reference.sets


def _triangle(n: int) -> int:
    return n * (n + 1) // 2


def _panel_rows(functions: int) -> int:
    return max(8, _PANEL_ELEMENTS // functions**2)


def _take_ao_integrals(mean_field: Any) -> np.ndarray:
    """The eightfold-packed AO integrals. If the SCF kept them, it gives them up, so that they are freed."""
    kept, mean_field._eri = mean_field._eri, None
    if kept is not None:
        return kept
    with openmp_only(mean_field.mol.nao):
        return mean_field.mol.intor("int2e", aosym="s8")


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
