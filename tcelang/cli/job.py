"""A job from its options: the program, the reference and the plan."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from time import perf_counter
from typing import Any

from tcelang.api import load_family
from tcelang.chemistry.integrals import integral_bytes, require_supplied, wants_spin_orbitals
from tcelang.chemistry.threads import at_most
from tcelang.cli import needs, run_tables
from tcelang.cli.system import System
from tcelang.cli.terminal import open_console
from tcelang.language.sources import (
    CLOSED_SHELL,
    SPIN_ORBITAL,
    files_of,
    find_file,
    shown_name,
)
from tcelang.planner.pipeline import make_plan
from tcelang.planner.plan import Plan
from tcelang.planner.sizes import Sizes
from tcelang.runtime.backend import find_backend
from tcelang.runtime.workers import available_cores
from tcelang.text import require_writable, write_text

_LIBRARIES = 250e6  # bytes that Python, PySCF and Numba take before there is any tensor


class Job:
    """What `run` and `plan` share: the file, the reference and the plan."""

    def __init__(self, options: Namespace) -> None:
        self.options, self.threads = options, options.threads or available_cores()
        self.console = open_console(stderr=options.json == "-")
        self.seconds = {"plan": 0.0, "integrals": 0.0}
        system = System(options, self.console)
        kind = system.kind
        with self.timed("plan"):
            family = CLOSED_SHELL if kind == "rhf" else SPIN_ORBITAL
            path = find_file(options.file, family=family)
            if options.json is not None:
                require_writable(options.json, chain(system.files, files_of(path, family)))
            program = load_family(path, family)
            require_supplied(program)
            semicanonical = needs.wants_semicanonical(program, options)
            parent = needs.active_parent(program, options)
            spin_orbitals = wants_spin_orbitals(program, kind)
            self.backend = find_backend(options.backend)
        run_tables.print_equations(self.console, shown_name(path), program)
        with self.timed("integrals"), at_most(self.threads):
            reference = system.reference(semicanonical)
            self.reference = reference = reference.in_spin_orbitals() if spin_orbitals else reference
        with self.timed("plan"):
            spaces: dict[str, int | list[int]] = {**reference.spaces}
            if parent:
                spaces[needs.ACTIVE] = needs.active_members(reference, parent)
            sizes = Sizes(program.spaces, spaces, reference.charges, reference.moduli, reference.mirror)
            self.plan: Plan = make_plan(program, sizes, (), self.threads)
        inputs = sum(self.plan.layouts[t].size for t in self.plan.memory.inputs)
        loading = integral_bytes(self.reference) + 8 * inputs
        self.peak_bytes = int(_LIBRARIES + max(loading, self.plan.memory.peak_bytes))

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        start = perf_counter()
        yield
        self.seconds[name] += perf_counter() - start

    def write_json(self, document: dict[str, Any]) -> None:
        if self.options.json is not None:
            write_text(self.options.json, json.dumps(document, indent=2, allow_nan=False) + "\n")
