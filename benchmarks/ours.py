"""Times the `tcelang` command: its iterations, its corrections and its start-up."""

import shutil
import sys
import sysconfig
import tempfile
from dataclasses import replace
from typing import NamedTuple

from cases import Job, Timing
from processes import THREADS, RunFailed, measure

CORRECTED_FILES = {"ccsd": "ccsd_t.tce", "ccsdt": "ccsdt_q.tce"}


class Bound(NamedTuple):
    quantity: str
    value: float
    limit: float

    @property
    def met(self) -> bool:
        return self.value < self.limit


def run_command(file: str, basis: str) -> list[str]:
    program = shutil.which("tcelang", path=sysconfig.get_path("scripts")) or shutil.which("tcelang")
    if program is None:
        raise RunFailed("the command `tcelang` is not installed")
    return [program, "run", file, "--basis", basis, "--threads", str(THREADS), "--json", "-"]


def job_command(job: Job, correction: bool) -> list[str]:
    command = run_command(CORRECTED_FILES[job.method] if correction else f"{job.method}.tce", job.basis)
    command += ["--molecule", job.molecule]
    if job.frozen:
        command += ["--frozen", "core"]
    if not job.symmetry:
        command.append("--no-symmetry")
    return command


def time_ours(job: Job, correction: bool) -> Timing:
    print(f"tcelang: {job.method}, {job}", file=sys.stderr)
    # A tiny run fills the kernel cache, so that no compilation falls into a timed step.
    measure(job_command(replace(job, basis="sto-3g"), correction), {})
    result = measure(job_command(job, correction), {}).result
    timing = Timing("numba", result["solves"][0]["seconds"][1:])
    if correction:
        return replace(timing, correction=result["seconds"]["after_solve"], energy=result["energy"])
    return timing


def start_up(basis: str) -> list[Bound]:
    """Run CCSDTQ for water twice: with an empty kernel cache, and with the cache that this fills."""
    print("tcelang: start-up", file=sys.stderr)
    with tempfile.TemporaryDirectory() as cache:
        first, second = (
            measure(run_command("ccsdtq.tce", basis), {"NUMBA_CACHE_DIR": cache}) for _ in range(2)
        )
    return [
        Bound("Peak resident memory of either run, GB", max(first.peak_bytes, second.peak_bytes) / 1e9, 1),
        Bound("Planning with the kernel cache filled, s", second.result["seconds"]["plan"], 5),
        Bound("Compiling on the first run, s", first.seconds - second.seconds, 60),
    ]
