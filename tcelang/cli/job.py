"""A job from its options: the program, the reference and the plan."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from time import perf_counter
from typing import Any

from tcelang.algebra.differentiate import differentiate
from tcelang.chemistry.integrals import integral_bytes, require_supplied, wants_spin_orbitals
from tcelang.chemistry.molecule import read_molecule
from tcelang.chemistry.occupation import parse_occupation
from tcelang.chemistry.reference import Kind, Reference, hartree_fock, reference_kind
from tcelang.chemistry.selection import Selection
from tcelang.chemistry.threads import at_most
from tcelang.cli import needs, run_tables
from tcelang.cli.terminal import open_console
from tcelang.language.checker import check
from tcelang.language.sources import (
    CLOSED_SHELL,
    SPIN_ORBITAL,
    files_of,
    find_file,
    shown_name,
    statements_of,
)
from tcelang.planner.pipeline import make_plan
from tcelang.planner.plan import Plan
from tcelang.planner.sizes import Sizes
from tcelang.runtime.backend import find_backend
from tcelang.runtime.workers import available_cores
from tcelang.text import read_text, require_writable, write_text

_LIBRARIES = 250e6  # bytes that Python, PySCF and Numba take before there is any tensor


class Job:
    """What `run` and `plan` share: the file, the reference and the plan."""

    def __init__(self, options: Namespace) -> None:
        self.options, self.threads = options, options.threads or available_cores()
        self.console = open_console(stderr=options.json == "-")
        self.seconds = {"plan": 0.0, "integrals": 0.0}
        active = None if options.active is None else Selection.parse(options.active, "--active")
        kind = reference_kind(options.spin, options.reference)
        with self.timed("plan"):
            family = CLOSED_SHELL if kind == "rhf" else SPIN_ORBITAL
            path = find_file(options.file, family=family)
            if options.json is not None:
                given = (name for name in (options.molecule, options.basis) if name)
                require_writable(options.json, chain(given, files_of(path, family)))
            program = differentiate(check(statements_of(read_text(path), path, family)))
            require_supplied(program)
            semicanonical = needs.wants_semicanonical(program, options)
            parent = needs.active_parent(program, options)
            spin_orbitals = wants_spin_orbitals(program, kind)
            self.backend = find_backend(options.backend)
        run_tables.print_equations(self.console, shown_name(path), program)
        with self.timed("integrals"):
            reference = self._hartree_fock(kind, active, semicanonical)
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

    def _hartree_fock(self, kind: Kind, active: Selection | None, semicanonical: bool) -> Reference:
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
                semicanonical=semicanonical,
                occupation=None if options.occupation is None else parse_occupation(options.occupation),
            )
        if active:
            reference = reference.with_active(active)
        run_tables.print_reference(self.console, reference, options.basis)
        return reference

    def write_json(self, document: dict[str, Any]) -> None:
        if self.options.json is not None:
            write_text(self.options.json, json.dumps(document, indent=2, allow_nan=False) + "\n")
