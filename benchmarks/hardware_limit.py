"""How near the jobs without symmetry come to a large DGEMM, and what a second thread or process gains."""

import argparse
import shutil
import sys
import sysconfig
from statistics import median
from timeit import repeat

import numpy as np
from cases import Job
from machine import describe, summary
from ours import job_command
from processes import THREADS, Finished, measure
from tables import markdown
from threadpoolctl import threadpool_limits

# Each step, with its job and whether it is that job's correction.
STEPS = {
    "CCSDT iteration": (Job("ccsdt", "hsoh", "C1"), False),
    "(Q)": (Job("ccsdt", "hsoh", "C1"), True),
    "CCSDTQ iteration": (Job("ccsdtq", "water", "C1"), False),
}
SIDE = 3000


def dgemm_rate() -> float:
    matrix = np.random.default_rng(0).random((SIDE, SIDE))
    with threadpool_limits(THREADS):
        return 2 * SIDE**3 / min(repeat(lambda: matrix @ matrix, number=1, repeat=4))


def run(job: Job, correction: bool, threads: int, ranks: int = 1) -> Finished:
    """A correction costs the same on any amplitudes, so it follows a single step of the solver."""
    mpiexec = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or "mpiexec"
    launcher = [mpiexec, "-n", str(ranks)] if ranks > 1 else []
    options = ["--threads", str(threads), "--profile", "--tol", "0.5" if correction else "1e-4"]
    return measure([*launcher, *job_command(job, correction), *options], {})


def seconds_of(finished: Finished, correction: bool) -> float:
    result = finished.result
    return result["seconds"]["after_solve"] if correction else median(result["solves"][0]["seconds"][1:])


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rate, shares, gains = dgemm_rate(), [], []
    for step, (job, correction) in STEPS.items():
        print(f"tcelang: {step}, {job}", file=sys.stderr)
        phases = measure(job_command(job, correction, "plan"), {}).result["phases"]
        flops = phases[-1]["flops"] if correction else next(own["flops"] for own in phases if own["unknowns"])
        runs = one, _, ranks = [run(job, correction, *own) for own in ((1, 1), (THREADS, 1), (1, THREADS))]
        alone, threaded, shared = (seconds_of(own, correction) for own in runs)
        profile = runs[1].result["profile"]
        multiplying, moving, *rest = (seconds / profile["seconds"] for seconds in profile["kinds"].values())
        split = [f"{share:.0%}" for share in (flops / threaded / rate, multiplying, moving, sum(rest))]
        shares.append([step, str(job), f"{flops / 1e9:.3g}", f"{flops / threaded / 1e9:.0f}", *split])
        peaks = [f"{own.peak_bytes / 1e9:.2f}" for own in (one, ranks)]
        gains.append([step, f"{alone:.3g}", f"{alone / threaded:.2f}", f"{alone / shared:.2f}", *peaks])
    print(f"DGEMM of side {SIDE}: {rate / 1e9:.0f} GFLOP/s\n")
    print(
        markdown(
            ["Step", "Molecule", "GFLOP", "GFLOP/s", "Of DGEMM", "Multiplying", "Moving", "Rest"], shares
        )
    )
    header = ["Step", "One thread, s", f"Gain, {THREADS} threads", f"Gain, {THREADS} ranks"]
    print(markdown([*header, "Peak of one rank, GB", f"Of each of {THREADS}"], gains))
    print(summary(describe("mpi4py")))


if __name__ == "__main__":
    main()
