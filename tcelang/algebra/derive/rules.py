"""The rules that turn a diagram into terms: one in spin orbitals, or one for each Goldstone diagram.

A vertex is a row of columns, each a creator with an annihilator. A path enters a column on one line and
leaves it on the other, so it either closes in a loop or runs from an open hole to an open particle. The two
ends of an open path become one column of the result. A term has a sign for each loop and for each hole line
that is summed, and in the spin-free form a factor of 2 for the spin of each loop.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import permutations, product
from math import factorial, prod
from typing import NamedTuple

from tcelang.algebra.derive.diagrams import Bundle, Diagram
from tcelang.errors import Origin
from tcelang.ir.spaces import Space
from tcelang.ir.terms import Factor, Tensor, Term

_OPEN = -1


class _Line(NamedTuple):
    """An index: the vertex that has a creator for it, and the one that has an annihilator."""

    creator: int
    annihilator: int
    is_hole: bool


class _Columns(NamedTuple):
    """The lines in the slots of one vertex, and the number of arrangements that this one stands for."""

    creators: Sequence[int]
    annihilators: Sequence[int]
    multiplicity: int = 1


@dataclass(frozen=True)
class Rules:
    tensors: Mapping[str, Tensor]
    occupied: Space
    virtual: Space
    spin_orbital: bool

    def terms(self, diagram: Diagram, weight: Fraction, origin: Origin) -> Iterator[Term]:
        """Terms whose mean over the symmetry of the amplitudes gives the amplitudes of this state."""
        bundles = [*diagram.bundles, *(Bundle(n, _OPEN, left) for n, left in enumerate(diagram.open_lines()))]
        lines = []
        for source, target, (particles, holes) in bundles:
            lines += [_Line(source, target, False)] * particles + [_Line(target, source, True)] * holes
            weight /= factorial(particles) * factorial(holes)
        weight *= factorial(diagram.rank) ** (2 if self.spin_orbital else 1)
        weight *= (-1) ** (sum(line.is_hole for line in lines) - diagram.rank)
        spaces = tuple(self.occupied if line.is_hole else self.virtual for line in lines)
        per_loop = -1 if self.spin_orbital else -2
        for choice in product(*(self._columns(n, lines) for n in range(len(diagram.vertices)))):
            slots, loops = _paths(choice, lines)
            factors = tuple(
                Factor(self.tensors[v.tensor], (*down, *up) if v.is_adjoint else (*up, *down))
                for v, (up, down, _) in zip(diagram.vertices, choice)
            )
            coefficient = weight * per_loop**loops * prod(columns.multiplicity for columns in choice)
            yield Term(coefficient, factors, spaces, origin).over(slots)

    def _columns(self, vertex: int, lines: Sequence[_Line]) -> list[_Columns]:
        """The ways to pair the lines of a vertex in columns. For an antisymmetric tensor, all are one."""
        creators = [n for n, line in enumerate(lines) if line.creator == vertex]
        annihilators = [n for n, line in enumerate(lines) if line.annihilator == vertex]
        if self.spin_orbital:
            return [_Columns(creators, annihilators)]
        # The lines of a bundle are alike until the first of its two vertices has told them apart.
        kinds = [
            lines.index(line) if _OPEN in line[:2] or min(line[:2]) == vertex else n
            for n, line in enumerate(lines)
        ]
        alike: dict[object, list[Sequence[int]]] = {}
        for order in permutations(annihilators):
            pairs = tuple(sorted((kinds[c], kinds[a]) for c, a in zip(creators, order)))
            alike.setdefault(pairs, []).append(order)
        return [_Columns(creators, orders[0], len(orders)) for orders in alike.values()]


def _paths(vertices: Sequence[_Columns], lines: Sequence[_Line]) -> tuple[list[int], int]:
    """The open particles and then the holes at the other ends of their paths; and the number of loops."""
    following = {a: c for columns in vertices for c, a in zip(columns.creators, columns.annihilators)}

    def end_of(line: int) -> int:
        while line in following:
            line = following.pop(line)
        return line

    holes = [n for n, line in enumerate(lines) if line.creator == _OPEN]
    particles = [end_of(hole) for hole in holes]
    loops = 0
    while following:
        end_of(next(iter(following)))
        loops += 1
    return particles + holes, loops
