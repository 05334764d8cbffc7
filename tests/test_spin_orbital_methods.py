"""The bundled spin-orbital methods against the determinant-space oracle, on random Hamiltonians."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import tcelang
from oracles.determinants import Determinants, Hamiltonian, SpinOrbitalDeterminants
from test_methods import E_REF, RANKS, SOLVER_TOLERANCE, TOLERANCE, Solution, assert_reports


class Case(NamedTuple):
    backend: str
    occupied: int
    virtual: int
    spin: bool = False

    def __str__(self):
        return f"{self.backend}-{self.occupied}+{self.virtual}" + "-Sz" * self.spin

    @property
    def projections(self):
        """Twice the spin projection. An odd number of occupied orbitals makes a doublet."""
        return (1 - np.arange(self.occupied + self.virtual) % 2 * 2) * self.spin


CASES = [
    Case("numba", 4, 5),
    Case("numba", 5, 5, spin=True),
    pytest.param(Case("numpy", 4, 4, spin=True), marks=pytest.mark.slow),
    pytest.param(Case("numba", 5, 6), marks=pytest.mark.slow),
]
every_case = pytest.mark.parametrize("case", CASES, ids=str)

determinants = cache(SpinOrbitalDeterminants)


def random_inputs(case, hermitian=False):
    """A Hamiltonian with a gap, a full Fock matrix, and no symmetry beyond what is asked for."""
    rng = np.random.default_rng([case.occupied, case.virtual, case.spin])
    size = case.occupied + case.virtual
    f = rng.normal(scale=0.08, size=(size,) * 2)
    v = rng.normal(scale=0.06, size=(size,) * 4)
    v = v - v.transpose(1, 0, 2, 3)
    v = v - v.transpose(0, 1, 3, 2)
    if hermitian:
        f, v = (f + f.T) / 2, (v + v.transpose(2, 3, 0, 1)) / 2
    f += np.diag(np.where(np.arange(size) < case.occupied, -1, 1) * rng.uniform(1, 2, size))
    one, pair = case.projections, np.add.outer(case.projections, case.projections)
    return {"e_ref": E_REF, "f": f * np.equal.outer(one, one), "v": v * np.equal.outer(pair, pair)}


def run(method, case, inputs):
    symmetry = {}
    if case.spin:
        occupied, virtual = np.split(case.projections, [case.occupied])
        symmetry = {"charges": {"occupied": occupied, "virtual": virtual}, "moduli": (0,)}
    program = tcelang.load(f"spin_orbital/{method}.tce")
    sizes = {"occupied": case.occupied, "virtual": case.virtual}
    compiled = tcelang.compile(program, sizes, backend=case.backend, threads=1, **symmetry)
    result = compiled.run(inputs, tol=SOLVER_TOLERANCE)
    assert result.converged
    return result


@cache
def solve(method, case, hermitian=False):
    inputs = random_inputs(case, hermitian)
    return Solution(
        run(method, case, inputs), Hamiltonian(determinants(case.occupied, case.virtual), **inputs)
    )


def test_oracle_has_the_same_ground_state_in_spin_orbitals():
    rng = np.random.default_rng(0)
    f = np.diag([-2.0, -1.5, 1.0, 2.0]) + rng.normal(scale=0.08, size=(4, 4))
    v = rng.normal(scale=0.05, size=(4,) * 4)
    v = v + v.transpose(1, 0, 3, 2)
    direct = np.kron(v, np.einsum("pr,qs->pqrs", np.eye(2), np.eye(2)))
    spin_free = Hamiltonian(Determinants(2, 2), E_REF, f, v)
    with_spin = Hamiltonian(determinants(4, 4), E_REF, np.kron(f, np.eye(2)), direct - direct.swapaxes(2, 3))
    assert with_spin.full_ci() == pytest.approx(spin_free.full_ci(), abs=TOLERANCE)


@every_case
def test_mp2_is_second_order_perturbation_theory(case):
    solution = solve("mp2", case)
    space, inputs = solution.hamiltonian.space, random_inputs(case)
    is_occupied = np.arange(space.orbitals) < case.occupied
    fock_blocks = inputs["f"] * np.equal.outer(is_occupied, is_occupied)
    unperturbed = Hamiltonian(space, 0, fock_blocks, np.zeros_like(inputs["v"]))

    first_order = solution.state(1) + solution.state(2)
    coupling = solution.hamiltonian @ space.reference
    assert np.abs((unperturbed @ first_order + coupling)[1:]).max() < TOLERANCE
    assert_reports(solution.result, {"MP2": coupling[0] + (solution.hamiltonian @ first_order)[0]})


@every_case
@pytest.mark.parametrize("method", RANKS)
def test_amplitudes_make_the_projections_vanish(method, case):
    solution = solve(method, case)
    transformed = solution.transformed(RANKS[method])
    assert np.abs(solution.state(max(RANKS[method]))).max() > 1e-5
    assert np.abs(transformed[np.isin(solution.hamiltonian.space.ranks, RANKS[method])]).max() < TOLERANCE
    assert_reports(solution.result, {method.upper(): transformed[0]})


@every_case
def test_perturbative_triples(case):
    solution = solve("ccsd_t", case, hermitian=True)
    ccsd = solution.transformed(RANKS["ccsd"])[0]
    correction = solution.hamiltonian.triples_correction(solution.state(1), solution.state(2))
    assert abs(correction) > 100 * TOLERANCE
    assert_reports(solution.result, {"CCSD": ccsd, "CCSD(T)": ccsd + correction})


@every_case
def test_perturbative_quadruples(case):
    solution = solve("ccsdt_q", case, hermitian=True)
    ccsdt = solution.transformed(RANKS["ccsdt"])[0]
    square, round_ = solution.hamiltonian.quadruples_corrections(solution.state(2), solution.state(3))
    assert min(abs(square), abs(round_ - square)) > 100 * TOLERANCE
    assert_reports(solution.result, {"CCSDT": ccsdt, "CCSDT[Q]": ccsdt + square, "CCSDT(Q)": ccsdt + round_})


@pytest.mark.parametrize("case", [Case("numba", 3, 6), Case("numpy", 3, 5, spin=True)], ids=str)
def test_ccsdt_is_full_ci_for_three_electrons(case):
    solution = solve("ccsdt", case)
    assert_reports(solution.result, {"CCSDT": solution.hamiltonian.full_ci()})
