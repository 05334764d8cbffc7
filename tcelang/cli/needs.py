"""What a program asks of the options: an active space, or a kind of orbitals."""

from __future__ import annotations

from argparse import Namespace

from tcelang.chemistry import needs
from tcelang.chemistry.needs import ACTIVE, active_members
from tcelang.ir.program import Program
from tcelang.ir.spaces import Space

__all__ = ["ACTIVE", "active_members", "active_parent", "wants_semicanonical"]


def wants_semicanonical(program: Program, options: Namespace) -> bool:
    return needs.wants_semicanonical(program, options.active is not None)


def active_parent(program: Program, options: Namespace) -> Space | None:
    examples = "--active 4-7 or --active 3a1,1b2,4a1,2b2"
    return needs.active_parent(program, options.file, options.active is not None, "--active", examples)
