"""The Hartree-Fock reference: its orbitals, their roles, and the spaces and charges that they make."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from tcelang.chemistry.basis import Basis, load_basis
from tcelang.chemistry.elements import ATOMIC_NUMBER
from tcelang.chemistry.molecule import Molecule
from tcelang.chemistry.point_group import Orientation, as_given, orient
from tcelang.chemistry.scf import build_mole, converge
from tcelang.chemistry.threads import openmp_only
from tcelang.errors import TceError

Role = Literal["frozen", "occupied", "virtual"]


@dataclass(frozen=True)
class Orbital:
    """A row of the orbital table. Irreps are numbered so that their product is the XOR of the numbers."""

    number: int
    label: str
    energy: float
    role: Role
    irrep: int


@dataclass(frozen=True, eq=False)
class Reference:
    """A converged determinant. `coefficients` and `fock` cover the correlated orbitals, in table order."""

    energy: float
    orbitals: tuple[Orbital, ...]
    orientation: Orientation = field(repr=False)
    coefficients: np.ndarray = field(repr=False)
    fock: np.ndarray = field(repr=False)
    mean_field: Any = field(repr=False)

    @property
    def point_group(self) -> str:
        return self.orientation.group

    @property
    def moduli(self) -> tuple[int, ...]:
        return (2,) * self.orientation.generators

    @property
    def spaces(self) -> dict[str, int]:
        return {space: len(charges) for space, charges in self.charges.items()}

    @property
    def charges(self) -> dict[str, np.ndarray]:
        """For each space, the bits of its orbitals' irreps."""
        bits = np.arange(len(self.moduli))
        return {space: self.irreps(space)[:, None] >> bits & 1 for space in ("occupied", "virtual")}

    def irreps(self, *roles: str) -> np.ndarray:
        return np.array([orbital.irrep for orbital in self.orbitals if orbital.role in roles], dtype=np.int64)


def hartree_fock(
    molecule: Molecule,
    *,
    basis: str,
    charge: int = 0,
    spin: int = 0,
    cartesian: bool = False,
    symmetry: bool = True,
    frozen: int | Literal["core"] = 0,
) -> Reference:
    """Converge RHF, and divide its canonical orbitals into frozen, occupied and virtual ones."""
    from pyscf import scf

    functions = load_basis(basis, molecule.symbols)
    occupied = _electron_pairs(molecule, functions, charge, spin)
    orientation = orient(molecule) if symmetry else as_given(molecule)
    mole = build_mole(molecule.symbols, orientation, functions, charge=charge, spin=spin, cartesian=cartesian)
    frozen_count = _frozen_count(frozen, mole, occupied)
    with openmp_only(mole.nao):
        mean_field = scf.RHF(mole)
        available = mean_field.check_linear_dependency(mean_field.get_ovlp()).shape[1]
        if occupied > available:
            raise TceError(f"{2 * occupied} electrons do not fit in the {available} orbitals of {basis!r}")
        converge(mean_field)
        fock = mean_field.get_fock()
        energies, irreps, coefficients = _canonical_orbitals(mean_field, fock)
        correlated = np.ascontiguousarray(coefficients[:, frozen_count:])
        fock = correlated.T @ fock @ correlated
    table = _orbital_table(orientation.group, energies, irreps, frozen_count, occupied)
    return Reference(float(mean_field.e_tot), table, orientation, correlated, np.asarray(fock), mean_field)


def _electron_pairs(molecule: Molecule, basis: Basis, charge: int, spin: int) -> int:
    in_potentials = sum(basis.potentials[s][0] for s in molecule.symbols if s in basis.potentials)
    electrons = sum(ATOMIC_NUMBER[symbol] for symbol in molecule.symbols) - in_potentials - charge
    if electrons <= 0:
        raise TceError(f"a charge of {charge} leaves {molecule.name} no electrons")
    if spin != 0:
        raise TceError(f"open shells are not supported, so the spin must be 0, not {spin}")
    if electrons % 2:
        raise TceError(
            f"{molecule.name} has an odd number of electrons ({electrons}); open shells are not supported",
            hint="For an ion, give --charge.",
        )
    return electrons // 2


def _frozen_count(frozen: int | Literal["core"], mole: Any, occupied: int) -> int:
    from pyscf.data.elements import chemcore

    count = chemcore(mole) if frozen == "core" else frozen
    if not 0 <= count <= occupied:
        raise TceError(f"cannot freeze {count} orbitals: the number must be from 0 to {occupied}")
    return count


def _canonical_orbitals(mean_field: Any, fock: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Energies, irreps and coefficients: occupied before virtual, and by energy within each."""
    coefficients = np.array(mean_field.mo_coeff)
    energies = np.empty(coefficients.shape[1])
    irreps = np.asarray(mean_field.get_orbsym()) if mean_field.mol.symmetry else np.zeros(len(energies), int)
    occupations = mean_field.mo_occ
    for irrep, occupation in set(zip(irreps, occupations)):
        members = (irreps == irrep) & (occupations == occupation)
        block = coefficients[:, members]
        energies[members], rotation = np.linalg.eigh(block.T @ fock @ block)
        coefficients[:, members] = block @ rotation
    # Degenerate orbitals go by irrep, so that rounding errors do not decide their numbers.
    by_energy = np.argsort(energies)
    levels = np.empty(len(energies), int)
    levels[by_energy] = np.cumsum(np.diff(energies[by_energy], prepend=-np.inf) > 1e-7)
    order = np.lexsort((energies, irreps, levels, -occupations))
    return energies[order], irreps[order], coefficients[:, order]


def _orbital_table(
    group: str, energies: np.ndarray, irreps: np.ndarray, frozen: int, occupied: int
) -> tuple[Orbital, ...]:
    from pyscf.symm import irrep_id2name

    seen: Counter[int] = Counter()
    table = []
    for n, (energy, irrep) in enumerate(zip(energies.tolist(), irreps.tolist())):
        seen[irrep] += 1
        role: Role = "frozen" if n < frozen else "occupied" if n < occupied else "virtual"
        table.append(
            Orbital(n + 1, f"{seen[irrep]}{irrep_id2name(group, irrep).lower()}", energy, role, irrep)
        )
    return tuple(table)
