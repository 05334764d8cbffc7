"""The commands that take a molecule: `run` and `plan`."""

from __future__ import annotations

import json
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

from tcelang.algebra.differentiate import differentiate
from tcelang.chemistry.integrals import hamiltonian, integral_bytes, require_supplied, wants_spin_orbitals
from tcelang.chemistry.molecule import read_molecule
from tcelang.chemistry.reference import Kind, Reference, hartree_fock, reference_kind
from tcelang.chemistry.threads import at_most
from tcelang.cli import plan_tables, run_tables
from tcelang.cli.machine import usable_memory
from tcelang.cli.terminal import amount, open_console
from tcelang.errors import TceError
from tcelang.language.checker import check
from tcelang.language.sources import CLOSED_SHELL, SPIN_ORBITAL, find_file, shown_name, statements_of
from tcelang.planner.pipeline import make_plan
from tcelang.planner.plan import Plan
from tcelang.planner.sizes import Sizes
from tcelang.runtime.backend import find_backend
from tcelang.runtime.executor import Executor
from tcelang.runtime.run import Result, Run
from tcelang.runtime.workers import available_cores
from tcelang.text import read_text

NOT_CONVERGED = 3
_LIBRARIES = 250e6  # bytes that Python, PySCF and Numba take before there is any tensor


class _Job:
    """What `run` and `plan` share: the file, the reference and the plan."""

    def __init__(self, options: Namespace) -> None:
        self.options, self.threads = options, options.threads or available_cores()
        self.console = open_console(stderr=options.json == "-")
        self.seconds = {"plan": 0.0, "integrals": 0.0}
        if options.json not in (None, "-"):
            _require_writable(Path(options.json))
        kind = reference_kind(options.spin, options.reference)
        with self.timed("plan"):
            family = CLOSED_SHELL if kind == "rhf" else SPIN_ORBITAL
            path = find_file(options.file, family=family)
            program = differentiate(check(statements_of(read_text(path), path, family)))
            require_supplied(program)
            spin_orbitals = wants_spin_orbitals(program, kind)
            self.backend = find_backend(options.backend)
        run_tables.print_equations(self.console, shown_name(path), program)
        with self.timed("integrals"):
            reference = self._hartree_fock(kind)
            self.reference = reference = reference.in_spin_orbitals() if spin_orbitals else reference
        with self.timed("plan"):
            sizes = Sizes(
                program.spaces, reference.spaces, reference.charges, reference.moduli, reference.mirror
            )
            self.plan: Plan = make_plan(program, sizes, (), self.threads)
        inputs = sum(self.plan.layouts[t].size for t in self.plan.memory.inputs)
        loading = integral_bytes(self.reference) + 8 * inputs
        self.peak_bytes = int(_LIBRARIES + max(loading, self.plan.memory.peak_bytes))

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        start = perf_counter()
        yield
        self.seconds[name] += perf_counter() - start

    def _hartree_fock(self, kind: Kind) -> Reference:
        options = self.options
        molecule = read_molecule(options.molecule, options.unit)
        self.console.print(f"Molecule: {molecule.name}{' (the default)' if options.molecule is None else ''}")
        with at_most(self.threads):
            reference = hartree_fock(
                molecule,
                basis=options.basis,
                charge=options.charge,
                spin=options.spin,
                kind=kind,
                cartesian=options.cartesian,
                symmetry=not options.no_symmetry,
                frozen=options.frozen,
            )
        run_tables.print_reference(self.console, reference, options.basis)
        return reference

    def write_json(self, document: dict[str, Any]) -> None:
        text = json.dumps(document, indent=2, allow_nan=False) + "\n"
        if self.options.json == "-":
            print(text, end="", flush=True)
        elif self.options.json is not None:
            try:
                Path(self.options.json).write_text(text)
            except OSError as error:
                raise TceError(f"cannot write {self.options.json}: {error.strerror}") from None


def _require_writable(path: Path) -> None:
    """Say so before the work, not after it."""
    if os.path.isdir(path):
        raise TceError(f"cannot write {path}: it is a folder")
    if not os.path.isdir(path.parent):
        raise TceError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise TceError(f"cannot write {path}: permission denied")


def plan(options: Namespace) -> int:
    job = _Job(options)
    plan_tables.print_plan(job.console, job.plan, job.peak_bytes)
    job.write_json(plan_tables.summary(job.plan, job.peak_bytes))
    return 0


def run(options: Namespace) -> int:
    start = perf_counter()
    job = _Job(options)
    limit = usable_memory() if options.max_memory is None else options.max_memory
    if job.peak_bytes > limit:
        cause = (
            f"this job needs about {amount(job.peak_bytes, 'B')} of memory, and may use {amount(limit, 'B')}"
        )
        raise TceError(cause, hint="`tcelang plan` shows the largest tensors.")
    run_tables.print_orbitals(job.console, job.reference)
    with run_tables.Display(job.console) as display:
        with job.timed("plan"):
            executor = Executor(job.plan, job.backend(job.plan.layouts, display.announce))
        threads = f"{executor.threads} thread{'s' * (executor.threads > 1)}"
        job.console.print(f"\nBackend: {options.backend}, {threads}, about {amount(job.peak_bytes, 'B')}")
        with job.timed("integrals"), at_most(job.threads):
            running = Run(job.plan, executor, hamiltonian(job.reference))
        result = running.complete(options.tol, options.max_iter, display)
    phases = list(running.phase_seconds.items())
    solved = max((n + 1 for n, (phase, _) in enumerate(phases) if phase.equations), default=0)
    seconds = {
        "total": perf_counter() - start,
        "integrals": job.seconds["integrals"],
        "plan": job.seconds["plan"],
        "solve": sum(taken for _, taken in phases[:solved]),
        "after_solve": sum(taken for _, taken in phases[solved:]),
    }
    run_tables.print_result(job.console, result, seconds["total"])
    job.write_json(_summary(result, seconds))
    if not result.converged:
        open_console(stderr=True).print(run_tables.advice(result.solves[-1], options.tol))
    return 0 if result.converged else NOT_CONVERGED


def _summary(result: Result, seconds: dict[str, float]) -> dict[str, Any]:
    energies = list(result.reports.values())
    return {
        "converged": result.converged,
        "energy": energies[-1] if result.converged and energies else None,
        "energies": result.reports,
        "solves": [
            {"unknowns": solve.unknowns, "iterations": len(solve.seconds), "seconds": solve.seconds}
            for solve in result.solves
        ],
        "seconds": seconds,
    }
