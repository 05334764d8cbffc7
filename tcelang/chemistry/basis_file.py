"""Basis files in NWChem and Gaussian format, read into numbers."""

from __future__ import annotations

import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any

from tcelang.chemistry.elements import element, find_element
from tcelang.chemistry.fields import Field, Row, refuse_decimal_commas, split_rows
from tcelang.errors import TceError
from tcelang.text import read_text

# PySCF's form: the angular momentum, then for each primitive [exponent, coefficient, ...].
Shell = list[Any]
# A line of words, and the lines of numbers under it.
_Section = tuple[Row, list[Row]]

_MOMENTA = {letter: (l,) for l, letter in enumerate("SPDFGHIK")} | {"SP": (0, 1), "L": (0, 1)}


def read_basis_file(path: Path, symbols: set[str]) -> dict[str, list[Shell]]:
    """The shells of those of `symbols` that the file covers."""
    rows = split_rows(read_text(path), str(path))
    _refuse_potentials(rows, symbols)
    sections = _sections(rows)
    is_gaussian = any(_is_gaussian_centre(heading) for heading, _ in sections)
    shells = _gaussian(sections, symbols) if is_gaussian else _nwchem(sections, symbols)
    return {symbol: sorted(found, key=lambda shell: shell[0]) for symbol, found in shells.items() if found}


def _refuse_potentials(rows: list[Row], symbols: set[str]) -> None:
    for before, row in pairwise(rows):
        if len(row) == 3 and row[1].text.lower() == "nelec":
            symbol = find_element(row[0])
        elif _is_gaussian_potential(row) and _is_gaussian_centre(before):
            symbol = _centres(before)[0]
        else:
            continue
        if symbol in symbols:
            raise TceError(
                f"{symbol} has an effective core potential, and these are not read from files",
                row[0].origin,
                "Give the basis by name, such as def2-svp or cc-pvdz-pp.",
            )


def _sections(rows: list[Row]) -> list[_Section]:
    sections: list[_Section] = []
    for row in rows:
        if not re.match(r"[+-]?[0-9.]", row[0].text):
            sections.append((row, []))
        elif sections:
            sections[-1][1].append(row)
        else:
            raise TceError("expected a basis in NWChem or Gaussian format", row[0].origin)
    return sections


def _nwchem(sections: list[_Section], symbols: set[str]) -> dict[str, list[Shell]]:
    shells: dict[str, list[Shell]] = defaultdict(list)
    earlier: set[str] = set()
    in_potential = False
    for heading, primitives in sections:
        keyword = heading[0].text.upper()
        if keyword in ("BASIS", "ECP", "SO", "END") and not primitives:
            in_potential = keyword in ("ECP", "SO")
            earlier = set(shells)
        elif not in_potential:
            if len(heading) != 2 or not heading[0].text.isalpha():
                raise TceError("expected an element and a shell type, such as 'O S'", heading[0].origin)
            symbol = element(heading[0])
            if symbol in earlier:
                raise TceError(f"a second basis for {symbol}", heading[0].origin)
            if symbol in symbols:
                shells[symbol] += _shells(heading[1], primitives)
    return shells


def _is_gaussian_centre(row: Row) -> bool:
    return len(row) > 1 and row[-1].text == "0" and all(f.text.lstrip("-").isalpha() for f in row[:-1])


def _is_gaussian_potential(row: Row) -> bool:
    return len(row) == 3 and row[0].text.upper() not in _MOMENTA and row[1].is_count and row[2].is_count


def _centres(row: Row) -> list[str]:
    return [element(Field(field.text.lstrip("-"), field.origin)) for field in row[:-1]]


def _gaussian(sections: list[_Section], symbols: set[str]) -> dict[str, list[Shell]]:
    shells: dict[str, list[Shell]] = defaultdict(list)
    centres: list[str] = []
    in_potential = False
    for heading, primitives in sections:
        if heading[0].text.lower() in ("****", "spherical", "cartesian") and not primitives:
            centres = []
        elif _is_gaussian_centre(heading) and not primitives:
            centres, in_potential = _centres(heading), False
            for symbol in shells.keys() & centres:
                raise TceError(f"a second basis for {symbol}", heading[0].origin)
        elif in_potential or (centres and _is_gaussian_potential(heading) and symbols.isdisjoint(centres)):
            in_potential = True
        elif not centres:
            raise TceError("expected an element and a zero, such as 'O 0'", heading[0].origin)
        else:
            for symbol in symbols.intersection(centres):
                shells[symbol] += _gaussian_shells(heading, primitives)
    return shells


def _gaussian_shells(heading: Row, primitives: list[Row]) -> list[Shell]:
    refuse_decimal_commas(heading)
    if len(heading) not in (3, 4) or not heading[1].is_count or heading[2].number() <= 0:
        raise TceError("expected a shell type, a count and a scale, such as 'S 3 1.00'", heading[0].origin)
    if int(heading[1].text) != len(primitives):
        raise TceError(
            f"the shell announces {heading[1].text} primitives, but has {len(primitives)}", heading[1].origin
        )
    return _shells(heading[0], primitives, scale=heading[2].number())


def _shells(kind: Field, primitives: list[Row], scale: float = 1.0) -> list[Shell]:
    """One shell, or the two of an SP shell."""
    momenta = _MOMENTA.get(kind.text.upper())
    if momenta is None:
        raise TceError(f"unknown shell type {kind.text!r}", kind.origin, f"Known: {' '.join(_MOMENTA)}.")
    if not primitives:
        raise TceError("the shell has no primitives", kind.origin)
    width = 3 if len(momenta) == 2 else max(2, len(primitives[0]))
    table = []
    for row in primitives:
        refuse_decimal_commas(row)
        if len(row) != width:
            raise TceError(f"expected {width} numbers, found {len(row)}", row[0].origin)
        exponent, *coefficients = (field.number() for field in row)
        if exponent <= 0:
            raise TceError("an exponent must be positive", row[0].origin)
        table.append([exponent * scale * scale, *coefficients])
    if not all(any(column) for column in zip(*table)):
        raise TceError("a contraction of this shell has only zero coefficients", kind.origin)
    if len(momenta) == 1:
        return [[momenta[0], *table]]
    return [[l, *([row[0], row[1 + l]] for row in table)] for l in momenta]
