"""The Hamiltonian over the correlated orbitals, as the inputs of a program."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tcelang.chemistry.reference import Reference
from tcelang.chemistry.threads import openmp_only
from tcelang.errors import TceError
from tcelang.ir.program import Program
from tcelang.ir.spaces import Part

_CORRELATED = ("occupied", "virtual")
_RANKS = {"e_ref": 0, "f": 2, "v": 4}
# Rows are transformed in panels of about this many elements, and this many panels are alive at once.
_PANEL_ELEMENTS = 1 << 19
_LIVE_PANELS = 5
# Larger than any address, and small enough to be multiplied by an irrep.
_OUT_OF_RANGE = 1 << 56


def hamiltonian(reference: Reference) -> dict[str, Any]:
    """The inputs `e_ref`, `f` and `v`. The two-electron integrals are transformed when first read."""
    irreps = reference.irreps(*_CORRELATED)
    fock = np.where(irreps[:, None] == irreps, (reference.fock + reference.fock.T) / 2, 0.0)
    return {"e_ref": reference.energy, "f": fock, "v": TwoElectronIntegrals(reference)}


def require_supplied(program: Program) -> None:
    """Refuse a program that declares inputs which a molecule does not supply, or not in that form."""
    orbital = tuple(Part(base) for base in _CORRELATED)
    for declared in program.inputs:
        name, spaces = declared.tensor.name, declared.tensor.spaces
        if name not in _RANKS:
            hint = f"It supplies {', '.join(_RANKS)}. Other inputs can be given from Python."
            raise TceError(f"a molecule does not supply the input '{name}'", declared.origin, hint)
        if [space.parts for space in spaces] != [orbital] * _RANKS[name]:
            cause = f"a molecule supplies '{name}' with {_RANKS[name]} indices, each over occupied + virtual"
            raise TceError(cause, declared.origin)


def integral_bytes(reference: Reference) -> int:
    """The peak of the transformation: the AO integrals, the half-transformed ones, and the panels."""
    functions, orbitals = reference.coefficients.shape
    ao_pairs, mo_pairs = _triangle(functions), _triangle(orbitals)
    panel = min(ao_pairs, _panel_rows(functions)) * functions**2
    return 8 * (_triangle(ao_pairs) + mo_pairs * ao_pairs + _LIVE_PANELS * panel)


class TwoElectronIntegrals:
    """`v[p,q,r,s]` = <pq|rs> = (pr|qs), for integer arrays that broadcast against each other.

    The integrals form a symmetric matrix over the pairs p >= r and q >= s, with a diagonal block for each
    irrep of a pair. The blocks lie in one buffer, between two zeros. An address is the sum of a part
    for the row and a part for the column. These carry the pair's irrep with opposite signs, so where the
    irreps differ the sum falls outside the buffer and is clipped to one of the zeros.
    """

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        irreps = reference.irreps(*_CORRELATED)
        self.shape = (len(irreps),) * 4
        p, r = np.tril_indices(len(irreps))
        pair_irreps = irreps[p] ^ irreps[r]
        self._blocks = [np.flatnonzero(pair_irreps == irrep) for irrep in np.unique(pair_irreps)]
        self._row_part = np.empty(self.shape[:2], np.int64)
        self._column_part = np.empty(self.shape[:2], np.int64)
        start = 1
        for n, pairs in enumerate(self._blocks):
            places = np.arange(len(pairs))
            for both_orders in ((p[pairs], r[pairs]), (r[pairs], p[pairs])):
                self._row_part[both_orders] = start + places * len(pairs) + n * _OUT_OF_RANGE
                self._column_part[both_orders] = places - n * _OUT_OF_RANGE
            start += len(pairs) ** 2

    def __getitem__(self, indices: tuple[Any, Any, Any, Any]) -> np.ndarray:
        if any(isinstance(index, slice) for index in indices):
            raise TypeError("two-electron integrals take integer arrays, not slices")
        p, q, r, s = indices
        return self._buffer.take(self._row_part[p, r] + self._column_part[q, s], mode="clip")

    @cached_property
    def _buffer(self) -> np.ndarray:
        if not self._blocks:
            return np.zeros(1)
        mean_field, coefficients = self._reference.mean_field, self._reference.coefficients
        buffer = np.empty(2 + _triangle(len(coefficients)) * sum(map(len, self._blocks)))
        ao = _take_ao_integrals(mean_field)
        # The products are small: threads gain little on them, and lose much on a busy machine.
        with threadpool_limits(1):
            _first_half(ao, coefficients, np.concatenate(self._blocks), buffer[1:-1])
            del ao
            size = _second_half(coefficients, self._blocks, buffer[1:-1])
        # No view of the buffer outlives those calls, so it can give back its tail.
        buffer.resize(2 + size, refcheck=False)
        buffer[[0, -1]] = 0.0
        return buffer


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


def _to_orbitals(rows: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Turn each row from a packed triangle over basis functions into one over orbitals."""
    from pyscf import lib

    functions, orbitals = coefficients.shape
    half = lib.unpack_tril(rows).reshape(-1, functions) @ coefficients
    return lib.pack_tril(coefficients.T @ half.reshape(len(rows), functions, orbitals))


def _first_half(ao: np.ndarray, coefficients: np.ndarray, pairs: np.ndarray, buffer: np.ndarray) -> None:
    """Fill `buffer` with a row for each of these orbital pairs, and a column for each AO pair."""
    from pyscf import lib

    functions = len(coefficients)
    half = buffer.reshape(len(pairs), _triangle(functions))
    step = _panel_rows(functions)
    for start in range(0, half.shape[1], step):
        stop = min(start + step, half.shape[1])
        rows = np.array([lib.unpack_row(ao, row) for row in range(start, stop)])
        half[:, start:stop] = _to_orbitals(rows, coefficients).T[pairs]


def _second_half(coefficients: np.ndarray, blocks: list[np.ndarray], buffer: np.ndarray) -> int:
    """Overwrite the rows with the finished blocks, and return their size.

    A finished row is no longer than a half-transformed one, so writing never overtakes reading.
    """
    functions = len(coefficients)
    unread = buffer.reshape(-1, _triangle(functions))
    step = _panel_rows(functions)
    size = 0
    for pairs in blocks:
        rows, unread = unread[: len(pairs)], unread[len(pairs) :]
        block = buffer[size : size + len(pairs) ** 2].reshape(len(pairs), len(pairs))
        for start in range(0, len(pairs), step):
            panel = slice(start, start + step)
            block[panel] = _to_orbitals(rows[panel], coefficients).take(pairs, axis=1)
            # The two triangles differ by rounding errors; keep the lower one.
            block[:start, panel] = block[panel, :start].T
            block[panel, panel] = np.tril(block[panel, panel]) + np.tril(block[panel, panel], -1).T
        size += block.size
    return size
