"""The options of the commands that read an equation file."""

from __future__ import annotations

import argparse
import math
import re

from tcelang.cli import system
from tcelang.runtime.run import DEFAULT_MAX_ITER, DEFAULT_TOL
from tcelang.runtime.workers import available_cores

_THREADS_PER_CORE = 8
_UNITS = {
    "": 1,
    "k": 10**3,
    "m": 10**6,
    "g": 10**9,
    "t": 10**12,
    "ki": 2**10,
    "mi": 2**20,
    "gi": 2**30,
    "ti": 2**40,
}


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number, 1 or more, not {text!r}")
    return int(text)


def _threads(text: str) -> int:
    cores = available_cores()
    if _count(text) > _THREADS_PER_CORE * cores:
        raise argparse.ArgumentTypeError(
            f"{text} is far above the {cores} that this process has cores for; "
            f"the limit is {_THREADS_PER_CORE * cores}"
        )
    return int(text)


def _tolerance(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a positive number such as 1e-8, not {text!r}")


def _bytes(text: str) -> int:
    found = re.fullmatch(r"(\d+\.?\d*) *(?:([kmgt]i?)b?|b)", text.lower())
    if not found:
        raise argparse.ArgumentTypeError(f"expected a size with its unit, such as 4GB or 500MB, not {text!r}")
    return int(float(found[1]) * _UNITS[found[2] or ""])


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a path, or a bundled name such as ccsd.tce")


def add_job(parser: argparse.ArgumentParser) -> None:
    add_file(parser)
    system.add_arguments(parser)
    group = parser.add_argument_group("active space and CC(P;Q)")
    group.add_argument(
        "--active", metavar="LIST", help="numbers, ranges or labels of orbitals, such as 4-7 or 3a1,1b2"
    )
    group = parser.add_argument_group("engine")
    group.add_argument(
        "--backend", default="numba", help="numba (default), numpy, or another that is installed"
    )
    group.add_argument(
        "--threads", metavar="N", type=_threads, help="default: the cores that this process may use"
    )
    group.add_argument(
        "--max-memory",
        metavar="SIZE",
        type=_bytes,
        help="refuse a job that is predicted to need more, such as 4GB (default: what this process may use)",
    )
    group.add_argument(
        "--tol",
        metavar="X",
        type=_tolerance,
        default=DEFAULT_TOL,
        help="bound on the residual norm (%(default)s)",
    )
    group.add_argument(
        "--max-iter",
        metavar="N",
        type=_count,
        default=DEFAULT_MAX_ITER,
        help="iterations of a solve (%(default)s)",
    )
    group.add_argument(
        "--json", metavar="FILE|-", help="write the result as JSON; with -, to standard output alone"
    )
