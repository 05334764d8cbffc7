"""Setting up PySCF's mean field, and converging it tightly."""

from __future__ import annotations

from typing import Any

import numpy as np

from tcelang.chemistry.basis import Basis
from tcelang.chemistry.point_group import Orientation
from tcelang.errors import TceError

# Correlated energies are linear in the error of the orbitals, so the gradient is what counts.
_GRADIENT_TOLERANCE = 1e-8
_ENERGY_TOLERANCE = 1e-10
_MOST_CYCLES = 100
_MOST_SADDLES = 5


def build_mole(
    symbols: tuple[str, ...],
    orientation: Orientation,
    basis: Basis,
    *,
    charge: int,
    spin: int,
    cartesian: bool,
) -> Any:
    """A silent PySCF molecule, made from numbers only, in the group of `orientation`."""
    from pyscf import gto, symm

    mole = gto.Mole(
        atom=list(zip(symbols, orientation.coordinates.tolist())),
        unit="bohr",
        basis=basis.shells,
        ecp=basis.potentials,
        charge=charge,
        spin=spin,
        cart=cartesian,
        verbose=0,
    )
    mole.build(dump_input=False, parse_arg=False)
    if orientation.generators:
        # Set after the build, which would otherwise run PySCF's own detection.
        mole.symmetry = mole.topgroup = mole.groupname = orientation.group
        mole.symm_orb, mole.irrep_id = symm.symm_adapted_basis(mole, orientation.group)
        mole.irrep_name = [symm.irrep_id2name(orientation.group, irrep) for irrep in mole.irrep_id]
    return mole


def converge(mean_field: Any) -> None:
    """Iterate a PySCF mean field of any kind with DIIS and, if that fails, with second-order steps."""
    mean_field.chkfile = None
    if hasattr(mean_field, "_chkfile"):
        mean_field._chkfile.close()
    mean_field.conv_tol = _ENERGY_TOLERANCE
    mean_field.conv_tol_grad = _GRADIENT_TOLERANCE
    mean_field.max_cycle = _MOST_CYCLES
    # The check is a step without DIIS, which leads away from the solution where bonds are stretched.
    mean_field.conv_check = False
    starts: dict[str, dict[str, Any]] = {}

    def remember_starts(cycle: dict[str, Any]) -> None:
        state = {name: cycle[name] for name in ("e_tot", "mo_coeff", "mo_occ")}
        starts.setdefault("first", state)
        if state["e_tot"] < starts.setdefault("lowest", state)["e_tot"]:
            starts["lowest"] = state

    mean_field.callback = remember_starts
    mean_field.kernel()
    mean_field.callback = None
    if mean_field.converged:
        return
    # Second-order steps keep the occupation of each irrep, and a failing DIIS wanders among them.
    attempts = [_descend(mean_field, start["mo_coeff"], start["mo_occ"]) for start in starts.values()]
    best = min(attempts, key=lambda newton: (not newton.converged, newton.e_tot))
    if not best.converged:
        gradient = np.linalg.norm(best.get_grad(best.mo_coeff, best.mo_occ))
        raise TceError(
            f"Hartree-Fock did not converge, even with second-order steps: the gradient is {gradient:.1e}",
            hint="Check the geometry, its unit and the charge.",
        )
    for result in ("converged", "e_tot", "mo_coeff", "mo_energy", "mo_occ"):
        setattr(mean_field, result, getattr(best, result))


def _descend(mean_field: Any, orbitals: np.ndarray, occupations: np.ndarray) -> Any:
    """Take second-order steps, and leave the saddle points at which they stop."""
    newton = mean_field.newton()
    newton.ah_conv_tol = newton.ah_lindep = 1e-20
    for _ in range(_MOST_SADDLES):
        newton.kernel(orbitals, occupations)
        if not newton.converged:
            break
        orbitals, _, stable, _ = newton.stability(return_status=True)
        occupations = newton.mo_occ
        if stable:
            break
    return newton
