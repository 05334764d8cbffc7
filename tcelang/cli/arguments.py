"""The commands and their options."""

from __future__ import annotations

import argparse
import math
import re
from importlib.metadata import version

from tcelang.runtime.run import DEFAULT_MAX_ITER, DEFAULT_TOL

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


def _tolerance(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a positive number such as 1e-8, not {text!r}")


def _frozen(text: str) -> int | str:
    if text.lower() == "core":
        return "core"
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a number of orbitals, or 'core', not {text!r}")
    return int(text)


def _bytes(text: str) -> int:
    found = re.fullmatch(r"(\d+\.?\d*) *(?:([kmgt]i?)b?|b)", text.lower())
    if not found:
        raise argparse.ArgumentTypeError(f"expected a size with its unit, such as 4GB or 500MB, not {text!r}")
    return int(float(found[1]) * _UNITS[found[2] or ""])


def _add_job_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("molecule")
    group.add_argument(
        "--molecule",
        metavar="M",
        help="an XYZ or Z-matrix file, a bundled name, or 'N 0 0 0; N 0 0 1.1' (default: water)",
    )
    group.add_argument("--basis", metavar="B", required=True, help="a name such as cc-pvdz, or a file")
    group.add_argument("--cartesian", action="store_true", help="Cartesian, not spherical, functions")
    group.add_argument("--unit", type=str.lower, choices=["angstrom", "bohr"], default="angstrom")
    group.add_argument("--charge", metavar="N", type=int, default=0)
    group.add_argument(
        "--spin",
        metavar="N",
        type=int,
        default=0,
        help="unpaired electrons: 1 for a doublet, 2 for a triplet",
    )
    group.add_argument(
        "--reference",
        type=str.lower,
        choices=["rhf", "rohf", "uhf"],
        help="default: rhf for a closed shell, else rohf",
    )
    group.add_argument(
        "--frozen", metavar="N|core", type=_frozen, default=0, help="orbitals left uncorrelated"
    )
    group.add_argument("--no-symmetry", action="store_true", help="ignore the point group")
    group = parser.add_argument_group("engine")
    group.add_argument(
        "--backend", default="numba", help="numba (default), numpy, or another that is installed"
    )
    group.add_argument(
        "--threads", metavar="N", type=_count, help="default: the cores that this process may use"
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


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tcelang",
        description="Run tensor equations, such as those of coupled-cluster theory.",
        epilog="Try: tcelang run ccsdtq.tce --basis cc-pvdz",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"tcelang {version('tcelang')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in {
        "run": "run an equation file",
        "plan": "print the steps, scaling, operations and memory of a run, and solve nothing",
        "check": "parse and check an equation file",
        "list": "list the bundled methods and molecules, and the backends",
    }.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False
        )
        if name != "list":
            command.add_argument("file", metavar="FILE", help="a path, or a bundled name such as ccsd.tce")
        if name in ("run", "plan"):
            _add_job_options(command)
    return parser
