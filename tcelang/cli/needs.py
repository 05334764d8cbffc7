"""What a program asks of the options: an active space, a doublet, or a kind of orbitals."""

from __future__ import annotations

from argparse import Namespace

from tcelang.chemistry import needs
from tcelang.chemistry.needs import ACTIVE, active_members, unpaired_space
from tcelang.cli.system import System
from tcelang.ir.program import Program
from tcelang.ir.spaces import Space

__all__ = [
    "ACTIVE",
    "active_members",
    "active_parent",
    "unpaired_space",
    "wants_doublet",
    "wants_semicanonical",
]


def wants_semicanonical(program: Program, options: Namespace) -> bool:
    return needs.wants_semicanonical(program, options.active is not None)


def wants_doublet(program: Program, file: str, system: System) -> bool:
    hint = "Give --spin 1 and no other --reference for a radical, or run ccsd.tce, which takes any reference."
    return needs.wants_doublet(program, file, system.kind, system.spin, hint)


def active_parent(program: Program, options: Namespace) -> Space | None:
    examples = "--active 4-7 or --active 3a1,1b2,4a1,2b2"
    return needs.active_parent(program, options.file, options.active is not None, "--active", examples)
