"""Breaks both bonds of water at once, and sets active-space and renormalised methods against their parents.

It prints table 3.2 of Bauman, "Merging Active-Space and Renormalized Coupled-Cluster Methods via the CC(P;Q)
Formalism" (2016), without the row for CCSD(TQ_f), and plots the errors. PySCF supplies the integrals.
The plot needs `pip install 'tcelang[examples]'`.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from pyscf import ao2mo, gto, lo, scf

import tcelang

# In bohr. Scaling all coordinates stretches both bonds at a fixed angle.
EQUILIBRIUM = np.array([[0, 0, -0.009], [0, 1.515263, -1.058898], [0, -1.515263, -1.058898]])
# Orbitals are sorted by irrep, so that they keep their places: 1a1 2a1 3a1 1b1 1b2 | 4a1-8a1 2b1 2b2-4b2.
OCCUPIED = 5
ACTIVE = [2, 4, 5, 11]  # 3a1, 1b2, 4a1, 2b2: the bonding and antibonding orbitals
FULL_CI = np.array([-76.157866, -76.014521, -75.905247])  # as the table quotes them, at 1, 1.5 and 2 Re

FILES = [
    *(f"closed_shell/{name}.tce" for name in ("ccsd_t", "ccsdt", "ccsdtq")),
    *(f"spin_orbital/{name}.tce" for name in ("cr_cc24", "cc_t3", "cc_tq34")),
]
APPROXIMATIONS = {
    "CCSDT": "CCSD(T) CR-CC(2,3)_A CR-CC(2,3)_D CCSDt CC(t;3)_A CC(t;3)_D",
    "CCSDTQ": "CR-CC(2,4)_AA CR-CC(2,4)_DA CCSDtq CC(t,q;3)_A CC(t,q;3)_D CC(t,q;3,4)_AA CC(t,q;3,4)_DA",
}


def mean_fields(stretches):
    """RHF at each geometry. Orbitals keep their signs too, or old amplitudes would be a poor guess."""
    previous = None
    for stretch in stretches:
        atoms = list(zip("OHH", stretch * EQUILIBRIUM))
        molecule = gto.M(atom=atoms, unit="bohr", basis="dz", symmetry="C2v", verbose=0)
        rhf = scf.RHF(molecule).run(irrep_nelec={"A1": 6, "B1": 2, "B2": 2}, conv_tol=1e-12)
        if not rhf.converged:
            raise SystemExit(f"the SCF did not converge at {stretch:g} Re")
        c = np.array(rhf.mo_coeff)[:, np.lexsort((rhf.get_orbsym(), -rhf.mo_occ))]
        shapes = np.linalg.solve(lo.lowdin(rhf.get_ovlp()), c)  # in an orthonormal basis that moves along
        signs = 1 if previous is None else np.copysign(1, (previous * shapes).sum(axis=0))
        rhf.mo_coeff, previous = c * signs, shapes * signs
        yield rhf


def inputs(rhf, spin_orbitals):
    """What the bundled files declare. Orbital n gives the spin orbitals 2n (alpha) and 2n + 1 (beta)."""
    c = rhf.mo_coeff
    f = c.T @ rhf.get_fock() @ c
    v = ao2mo.restore(1, ao2mo.full(rhf.mol, c), len(f)).transpose(0, 2, 1, 3)  # <pq|rs> = (pr|qs)
    if spin_orbitals:
        f, v = np.kron(f, np.eye(2)), np.kron(v, np.eye(4).reshape(2, 2, 2, 2))
        v = v - v.swapaxes(2, 3)
    return {"e_ref": rhf.e_tot, "f": f, "v": v}


def compile_file(file, irreps, spin_orbitals):
    """Give the planner the sizes, the active orbitals and the symmetry, which all hold along the scan."""
    charges, moduli = np.column_stack([irreps & 1, irreps >> 1]), (2, 2)  # C2v is Z_2 x Z_2
    active, occupied, mirror = np.isin(range(len(irreps)), ACTIVE), OCCUPIED, None
    if spin_orbitals:
        # The spin projection is one more charge, and flipping all spins leaves a closed shell as it is.
        spins = np.tile([1, -1], len(irreps))
        charges, moduli = np.column_stack([spins, charges.repeat(2, axis=0)]), (0, 2, 2)
        active, occupied = active.repeat(2), 2 * OCCUPIED
        mirror = {"occupied": np.arange(occupied) ^ 1, "virtual": np.arange(len(spins) - occupied) ^ 1}
    spaces = {"occupied": occupied, "virtual": len(charges) - occupied, "active": np.flatnonzero(active)}
    charges = {"occupied": charges[:occupied], "virtual": charges[occupied:]}
    return tcelang.compile(tcelang.load(file), spaces, charges=charges, moduli=moduli, mirror=mirror)


def scan(file, path):
    """Compile a file once, and run it at each geometry from the amplitudes of the one before."""
    spin_orbitals = file.startswith("spin_orbital")
    compiled = compile_file(file, np.array(path[0].get_orbsym()), spin_orbitals)
    guess, reports, iterations = {}, [], []
    for rhf in path:
        result = compiled.run(inputs(rhf, spin_orbitals), guess=guess)
        if not result.converged:
            raise SystemExit(f"{file} did not converge at point {len(reports) + 1}")
        # A dense t4 in spin orbitals would take 8 GB, so that one starts from zero.
        unknowns = [name for solve in result.solves for name in solve.unknowns]
        guess = {name: result.tensor(name) for name in unknowns if not (spin_orbitals and name == "t4")}
        reports.append(result.reports)
        iterations.append(len(result.solves[0].residuals))
    print(f"{file:26} iterations:", *iterations, flush=True)
    return {label: np.array([own[label] for own in reports]) for label in reports[0]}


def print_table(energies):
    def row(title, cells):
        print(f"{title:15}" + "".join(f"{cell:>16}" for cell in cells))

    def errors(method, reference):
        """Those at each geometry, the maximum unsigned error, and the non-parallelity error."""
        own = 1000 * (energies[method] - reference)
        return [*own, np.abs(own).max(), np.ptp(own)]

    print()
    row("Method", ["Re", "1.5 Re", "2 Re", "MUE", "NPE"])
    row("Full CI, quoted", [f"{energy:.6f}" for energy in FULL_CI])
    for parent, methods in APPROXIMATIONS.items():
        print(f"\nErrors in millihartree against {parent} (and against full CI)")
        for method in [*methods.split(), parent]:
            pairs = zip(errors(method, energies[parent]), errors(method, FULL_CI))
            row(method, [f"{first:.3f} ({second:.3f})" for first, second in pairs])


def plot(stretches, energies, file):
    figure = Figure(figsize=(8, 7), layout="constrained")
    figure.suptitle("Symmetric double dissociation of water, DZ basis")
    for axes, (parent, methods) in zip(figure.subplots(2, sharex=True), APPROXIMATIONS.items()):
        axes.axhline(0, color="black", linewidth=0.6)
        for method, marker in zip(methods.split(), "os^vDPX"):
            axes.plot(stretches, 1000 * (energies[method] - energies[parent]), marker=marker, label=method)
        axes.set_ylabel(f"Error against {parent} / millihartree")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.supxlabel("O-H distance / Re", fontsize="medium")
    figure.savefig(file, dpi=150)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=9, help="from Re to 2 Re, an odd number (default: 9)")
    parser.add_argument("--plot", default="water_dissociation.png", metavar="FILE")
    options = parser.parse_args(arguments)
    if options.points < 3 or options.points % 2 == 0:
        parser.error("the table needs Re, 1.5 Re and 2 Re: --points must be odd, and at least 3")

    stretches, tabulated = np.linspace(1, 2, options.points), slice(None, None, options.points // 2)
    path = list(mean_fields(stretches))
    energies = {label: curve for file in FILES for label, curve in scan(file, path).items()}
    print_table({label: curve[tabulated] for label, curve in energies.items()})
    plot(stretches, energies, options.plot)
    print(f"\nThe error curves are in {options.plot}.")


if __name__ == "__main__":
    main()
