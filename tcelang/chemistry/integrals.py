"""The Hamiltonian over the correlated orbitals, as the inputs of a program."""

from __future__ import annotations

from typing import Any

import numpy as np

from tcelang.chemistry.reference import SPACES, Kind, Reference
from tcelang.errors import TceError
from tcelang.ir.program import Program
from tcelang.ir.spaces import Part

_RANKS = {"e_ref": 0, "f": 2, "v": 4}


def hamiltonian(reference: Reference) -> dict[str, Any]:
    """The inputs `e_ref`, `f` and `v`. The two-electron integrals are transformed when first read."""
    sets = reference.members(*SPACES)[:, 0]
    fock = np.zeros((len(sets),) * 2, reference.dtype)
    for number, own in enumerate(reference.sets):
        allowed = own.irreps[:, None] == own.irreps
        fock[np.ix_(sets == number, sets == number)] = np.where(allowed, own.fock, 0)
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
    """The most memory that the two-electron integrals take while they are read."""
    return reference.source.peak_bytes(reference.sets)


class TwoElectronIntegrals:
    """`v[p,q,r,s]`, for integer arrays that broadcast against each other.

    That is <pq|rs> = (pr|qs) in spatial orbitals, and <pq||rs> = (pr|qs) - (ps|qr) in spin orbitals.
    """

    def __init__(self, reference: Reference) -> None:
        members = reference.members(*SPACES)
        self._coulomb = reference.source.coulomb(reference.sets, members)
        self._antisymmetric = reference.spin_orbitals
        self.shape, self.dtype = (len(members),) * 4, reference.dtype

    def __getitem__(self, indices: tuple[Any, Any, Any, Any]) -> np.ndarray:
        if any(isinstance(index, slice) for index in indices):
            raise TypeError("two-electron integrals take integer arrays, not slices")
        p, q, r, s = indices
        direct = self._coulomb((p, r), (q, s))
        return direct - self._coulomb((p, s), (q, r)) if self._antisymmetric else direct
