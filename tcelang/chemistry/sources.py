"""Where the two-electron integrals of a reference come from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from tcelang.chemistry.point_group import Orientation
from tcelang.chemistry.threads import openmp_only
from tcelang.chemistry.transform import Coulomb, PackedCoulomb, Sets


class Source(Protocol):
    """Integrals over the basis functions that the coefficients of a reference refer to."""

    @property
    def functions(self) -> int: ...

    def coulomb(self, sets: Sets, members: np.ndarray) -> Coulomb:
        """The integrals over these orbitals. No work is done until the first is read."""

    def peak_bytes(self, sets: Sets) -> int: ...


@dataclass(frozen=True, eq=False)
class MoleculeSource:
    """A molecule in the frame of `orientation`. The mean field is our own, and need not have been run."""

    mean_field: Any
    orientation: Orientation

    @property
    def functions(self) -> int:
        return self.mean_field.mol.nao

    def coulomb(self, sets: Sets, members: np.ndarray) -> Coulomb:
        return PackedCoulomb(sets, members, self._take_integrals)

    def peak_bytes(self, sets: Sets) -> int:
        return PackedCoulomb.peak_bytes(sets)

    def _take_integrals(self) -> np.ndarray:
        """If the SCF kept them, it gives them up, so that they are freed."""
        kept, self.mean_field._eri = self.mean_field._eri, None
        if kept is not None:
            return kept
        with openmp_only(self.functions):
            return self.mean_field.mol.intor("int2e", aosym="s8")


@dataclass(frozen=True, eq=False)
class ArraySource:
    """Real integrals that are in memory, packed eightfold. They may be a user's, and are only read."""

    integrals: np.ndarray
    functions: int

    def coulomb(self, sets: Sets, members: np.ndarray) -> Coulomb:
        return PackedCoulomb(_of_one_size(sets), members, lambda: self.integrals)

    def peak_bytes(self, sets: Sets) -> int:
        return PackedCoulomb.peak_bytes(_of_one_size(sets))


def _of_one_size(sets: Sets) -> Sets:
    """If one spin has frozen more orbitals, orbitals that are zero stand in for them."""
    missing = [max(len(other.irreps) for other in sets) - len(own.irreps) for own in sets]
    return tuple(
        replace(
            own, coefficients=np.pad(own.coefficients, ((0, 0), (0, n))), irreps=np.pad(own.irreps, (0, n))
        )
        for own, n in zip(sets, missing)
    )
