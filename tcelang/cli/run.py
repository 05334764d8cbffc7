"""The commands that take data: `run` and `plan`."""

from __future__ import annotations

import sys
import traceback
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from tcelang.cli import plan_tables, profile_tables, run_tables
from tcelang.cli.adaptive import Growth
from tcelang.cli.electrons import Electrons
from tcelang.cli.guess import Guess
from tcelang.cli.job import Job
from tcelang.cli.outputs import write_outputs
from tcelang.cli.status import BAD_INPUT, INTERRUPTED, NOT_CONVERGED
from tcelang.cli.terminal import open_console
from tcelang.errors import TceError
from tcelang.runtime.mpi import MpiTeam, launched_team
from tcelang.runtime.result import Result
from tcelang.runtime.team import Team
from tcelang.text import write_text


def plan(options: Namespace) -> int:
    with _team() as team:
        job = Job(options, team)
        growth = _growth(job)
        job.prepare()
        made = growth.plan() if growth else job.plan()
        plan_tables.print_plan(job.console, made, job.peak_bytes(made))
        job.write_json(plan_tables.summary(made, job.peak_bytes(made)))
    return 0


def run(options: Namespace) -> int:
    start = perf_counter()
    with _team() as team:
        job = Job(options, team)
        growth, guess = _growth(job), Guess(job)
        if not (job.program.reports or job.outputs or job.program.equations):
            raise TceError(
                f"{options.file} reports nothing", hint="Add a `report`, or write its tensors with --outputs."
            )
        job.prepare(guess.files)
        made = growth.plan() if growth else job.plan()
        job.require_fit(made)
        job.problem.describe()
        result = (
            growth.run(made, guess.values())
            if growth
            else job.execute(made, guess.values(), bool(job.outputs))
        )
        seconds = {"total": perf_counter() - start, **job.seconds}
        summary: dict[str, Any] = _summary(result, seconds) | ({"adaptive": growth.steps} if growth else {})
        if job.profile:
            summary["profile"] = profile = profile_tables.summary(job.profile, seconds)
            profile_tables.print_profile(job.console, profile)
        run_tables.print_result(job.console, result, seconds["total"])
        job.write_json(summary)
        if team.rank == 0:
            _write_files(job, result)
            if not result.converged:
                open_console(stderr=True).print(run_tables.advice(result.solves[-1], options))
    return 0 if result.converged else NOT_CONVERGED


@contextmanager
def _team() -> Iterator[Team]:
    """A failure that all processes share is told once. Any other aborts them, or they would hang."""
    team = launched_team()
    try:
        yield team
    except BaseException as error:
        if not isinstance(team, MpiTeam):
            raise
        status = INTERRUPTED if isinstance(error, KeyboardInterrupt) else BAD_INPUT
        if not team.fails_as_one():
            told = str(error) if isinstance(error, TceError | OSError) else traceback.format_exc()
            print(f"rank {team.rank}: {told}", file=sys.stderr, flush=True)
            team.abort(status)
        if team.rank == 0:
            raise
        raise SystemExit(status) from None


def _growth(job: Job) -> Growth | None:
    is_adaptive = job.options.adaptive is not None
    return Growth(job, job.problem) if is_adaptive and isinstance(job.problem, Electrons) else None


def _write_files(job: Job, result: Result) -> None:
    options, problem = job.options, job.problem
    if options.save_p_space is not None and isinstance(problem, Electrons):
        write_text(options.save_p_space, "".join(map(problem.excitations.text, problem.lists.values())))
    if options.outputs is not None and result.converged:
        write_outputs(options.outputs, job.outputs, result)
        job.console.print(
            f"Wrote {', '.join(t.name for t in job.outputs) or 'the reports'} to {options.outputs}."
        )


def _summary(result: Result, seconds: dict[str, float]) -> dict[str, Any]:
    energies = {label: value.real for label, value in result.reports.items()}
    summary = {
        "converged": result.converged,
        "energy": [*energies.values()][-1] if result.converged and energies else None,
        "energies": energies,
        "solves": [
            {"unknowns": solve.unknowns, "iterations": len(solve.seconds), "seconds": solve.seconds}
            for solve in result.solves
        ],
        "seconds": seconds,
    }
    imaginary = {label: value.imag for label, value in result.reports.items() if isinstance(value, complex)}
    return summary | ({"imaginary_parts": imaginary} if imaginary else {})
