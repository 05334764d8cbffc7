"""The orbitals of a converged mean field: canonical, labelled, and divided by their roles."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from tcelang.errors import TceError

Role = Literal["frozen", "occupied", "singly occupied", "virtual"]

_DEGENERATE = 1e-7  # hartree
# The share of an orbital that rounding errors may put into other irreps.
_IMPURITY = 1e-10


@dataclass(frozen=True)
class Orbital:
    """A row of the orbital table. Irreps are numbered so that their product is the XOR of the numbers."""

    number: int
    label: str
    energy: float
    role: Role
    irrep: int
    active: bool = False

    def __str__(self) -> str:
        return f"{self.number} ({self.label})"


@dataclass(frozen=True, eq=False)
class OrbitalSet:
    """Correlated orbitals, spatial or of one spin, with the `occupied` ones first, and their Fock matrix."""

    coefficients: np.ndarray
    irreps: np.ndarray
    fock: np.ndarray
    occupied: int

    def semicanonical(self) -> OrbitalSet:
        """The same determinant, in orbitals that make the occupied and the virtual Fock block diagonal."""
        _, rotation = _diagonalise_blocks(self.fock, self.irreps, np.arange(len(self.fock)) < self.occupied)
        return replace(
            self, coefficients=self.coefficients @ rotation, fock=rotation.T @ self.fock @ rotation
        )


class Canonical(NamedTuple):
    """All orbitals, in the order of the table: by falling occupation, and then by energy."""

    energies: np.ndarray
    irreps: np.ndarray
    coefficients: np.ndarray

    def table(self, group: str, frozen: int, filled: int, unpaired: int = 0) -> tuple[Orbital, ...]:
        from pyscf.symm import irrep_id2name

        counts: dict[Role, int] = {
            "frozen": frozen,
            "occupied": filled - frozen,
            "singly occupied": unpaired,
            "virtual": len(self.energies) - filled - unpaired,
        }
        roles = [role for role, count in counts.items() for _ in range(count)]
        seen: Counter[int] = Counter()
        table = []
        for n, (energy, irrep) in enumerate(zip(self.energies.tolist(), self.irreps.tolist())):
            seen[irrep] += 1
            label = f"{seen[irrep]}{irrep_id2name(group, irrep).lower()}"
            table.append(Orbital(n + 1, label, energy, roles[n], irrep))
        return tuple(table)

    def correlated(self, fock: np.ndarray, frozen: int, filled: int) -> OrbitalSet:
        """The orbitals that are not frozen, with this Fock matrix over basis functions."""
        kept = np.ascontiguousarray(self.coefficients[:, frozen:])
        return OrbitalSet(kept, self.irreps[frozen:], kept.T @ np.asarray(fock) @ kept, filled - frozen)


def canonicalise(mole: Any, coefficients: np.ndarray, occupations: np.ndarray, fock: np.ndarray) -> Canonical:
    """Make `fock` diagonal among the orbitals of each occupation."""
    coefficients = np.asarray(coefficients)
    irreps = measured_irreps(mole, coefficients)
    energies, rotation = _diagonalise_blocks(coefficients.T @ fock @ coefficients, irreps, occupations)
    # Degenerate orbitals go by irrep, so that rounding errors do not decide their numbers.
    by_energy = np.argsort(energies)
    levels = np.empty(len(energies), int)
    levels[by_energy] = np.cumsum(np.diff(energies[by_energy], prepend=-np.inf) > _DEGENERATE)
    order = np.lexsort((energies, irreps, levels, -occupations))
    return Canonical(energies[order], irreps[order], coefficients @ rotation[:, order])


def _diagonalise_blocks(
    fock: np.ndarray, irreps: np.ndarray, occupations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of the diagonal blocks that share an irrep and an occupation."""
    energies, rotation = np.empty(len(fock)), np.zeros(fock.shape)
    for irrep, occupation in set(zip(irreps, occupations)):
        members = (irreps == irrep) & (occupations == occupation)
        block = np.ix_(members, members)
        energies[members], rotation[block] = np.linalg.eigh(fock[block])
    return energies, rotation


def measured_irreps(mole: Any, coefficients: np.ndarray) -> np.ndarray:
    """Each orbital's irrep, measured, because the engine drops all that the labels forbid."""
    if not mole.symmetry:
        return np.zeros(coefficients.shape[1], np.int64)
    weights = np.array([np.square(adapted.T @ coefficients).sum(axis=0) for adapted in mole.symm_orb])
    if (weights.max(axis=0) < (1 - _IMPURITY) * weights.sum(axis=0)).any():
        raise TceError(
            f"the Hartree-Fock orbitals break the point group {mole.groupname}",
            hint="Run with --no-symmetry.",
        )
    return np.array(mole.irrep_id, np.int64)[weights.argmax(axis=0)]
