"""The commands that take a molecule: `run` and `plan`."""

from __future__ import annotations

from argparse import Namespace
from time import perf_counter
from typing import Any

from tcelang.chemistry.integrals import hamiltonian
from tcelang.chemistry.threads import at_most
from tcelang.cli import plan_tables, run_tables
from tcelang.cli.job import Job
from tcelang.cli.machine import usable_memory
from tcelang.cli.orbital_tables import print_orbitals
from tcelang.cli.terminal import amount, open_console
from tcelang.errors import TceError
from tcelang.runtime.executor import Executor
from tcelang.runtime.result import Result
from tcelang.runtime.run import Run

NOT_CONVERGED = 3


def plan(options: Namespace) -> int:
    job = Job(options)
    plan_tables.print_plan(job.console, job.plan, job.peak_bytes)
    job.write_json(plan_tables.summary(job.plan, job.peak_bytes))
    return 0


def run(options: Namespace) -> int:
    start = perf_counter()
    job = Job(options)
    limit = usable_memory() if options.max_memory is None else options.max_memory
    if job.peak_bytes > limit:
        cause = (
            f"this job needs about {amount(job.peak_bytes, 'B')} of memory, and may use {amount(limit, 'B')}"
        )
        raise TceError(cause, hint="`tcelang plan` shows the largest tensors.")
    print_orbitals(job.console, job.reference)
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
