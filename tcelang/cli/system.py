"""The options that say which system a job is about, and the reference that they lead to."""

from __future__ import annotations

import argparse
import hashlib
import json
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from rich.console import Console

from tcelang.chemistry.basis import load_basis
from tcelang.chemistry.molecule import Molecule, read_molecule
from tcelang.chemistry.occupation import parse_occupation
from tcelang.chemistry.reference import Reference, hartree_fock, reference_kind
from tcelang.chemistry.selection import Selection
from tcelang.cli.orbital_tables import print_reference


def _frozen(text: str) -> int | str:
    if text.lower() == "core":
        return "core"
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a number of orbitals, or 'core', not {text!r}")
    return int(text)


def _digest(content: object) -> str:
    text = json.dumps(content, sort_keys=True, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
    group.add_argument(
        "--occupation",
        metavar="SPEC",
        help="the electrons of each irrep (a1=6,b1=2,b2=2), or the occupied orbitals (1-4,6); "
        "alpha/beta for an open shell",
    )
    group.add_argument("--no-symmetry", action="store_true", help="ignore the point group")


class System:
    """`kind` is known before the program is read, since it decides what a bundled name means."""

    def __init__(self, options: argparse.Namespace, console: Console) -> None:
        self._options, self._console = options, console
        self._active = None if options.active is None else Selection.parse(options.active, "--active")
        self.kind = reference_kind(options.spin, options.reference)
        self.files = [name for name in (options.molecule, options.basis) if name]
        self._occupation = None if options.occupation is None else parse_occupation(options.occupation)

    @cached_property
    def _molecule(self) -> Molecule:
        return read_molecule(self._options.molecule, self._options.unit)

    def fingerprint(self) -> dict[str, str]:
        """What makes this problem the one that it is, under names that a message can show."""
        options, molecule = self._options, self._molecule
        basis = load_basis(options.basis, molecule.symbols)
        return {
            "geometry": _digest([molecule.symbols, molecule.coordinates.round(10) + 0.0]),
            "basis": _digest([basis.shells, basis.potentials, options.cartesian]),
            "charge": str(options.charge),
            "spin": str(options.spin),
            "reference": self.kind,
            "frozen orbitals": str(options.frozen),
            "occupation": str(self._occupation or "default"),
            "active orbitals": str(self._active or "none"),
            "symmetry": "off" if options.no_symmetry else "on",
        }

    def reference(self, semicanonical: bool, saved: Mapping[str, np.ndarray] | None = None) -> Reference:
        """With `saved`, from `Reference.arrays`, there is no SCF, and the orbitals are the very same."""
        options, molecule = self._options, self._molecule
        self._console.print(
            f"Molecule: {molecule.name}{' (the default)' if options.molecule is None else ''}"
        )
        reference = hartree_fock(
            molecule,
            basis=options.basis,
            charge=options.charge,
            spin=options.spin,
            kind=self.kind,
            cartesian=options.cartesian,
            symmetry=not options.no_symmetry,
            frozen=options.frozen,
            semicanonical=semicanonical,
            occupation=self._occupation,
            saved=saved,
        )
        if self._active:
            reference = reference.with_active(self._active)
        print_reference(self._console, reference, options.basis)
        return reference
