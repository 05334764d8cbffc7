"""Diagrams: products of normal-ordered operators on the reference, known by how many lines join each two.

A diagram does not say which slot a line ends in. So it stands for all the pairings of Wick's theorem that
differ only in that, and it is the same in spin orbitals and spin-free.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple


class Lines(NamedTuple):
    particles: int = 0
    holes: int = 0


class Vertex(NamedTuple):
    """One block of a tensor times its normal-ordered string of operators. A scalar has no lines.

    The first half of the tensor's slots goes with the creators, or in an adjoint the second half.
    """

    tensor: str
    creates: Lines = Lines()
    annihilates: Lines = Lines()
    is_adjoint: bool = False

    @property
    def shift(self) -> int:
        """The change in excitation rank."""
        return self.creates.particles - self.annihilates.particles


class Bundle(NamedTuple):
    """The lines that one vertex creates and another annihilates."""

    source: int
    target: int
    lines: Lines


class Diagram(NamedTuple):
    """The lines that no bundle holds are open. There are `rank` of each kind."""

    vertices: tuple[Vertex, ...] = ()
    bundles: tuple[Bundle, ...] = ()
    rank: int = 0

    def open_lines(self) -> list[Lines]:
        left = [vertex.creates for vertex in self.vertices]
        for source, _, (particles, holes) in self.bundles:
            left[source] = Lines(left[source].particles - particles, left[source].holes - holes)
        return left

    def attached(self, vertex: Vertex) -> Iterator[Diagram]:
        """Wick's theorem: each way for `vertex`, from the left, to contract all that it annihilates."""
        available, target = self.open_lines(), len(self.vertices)
        particles = _draws(vertex.annihilates.particles, [lines.particles for lines in available])
        holes = _draws(vertex.annihilates.holes, [lines.holes for lines in available])
        for draw in product(particles, holes):
            added = [Bundle(n, target, Lines(*taken)) for n, taken in enumerate(zip(*draw)) if any(taken)]
            yield _sorted((*self.vertices, vertex), [*self.bundles, *added], self.rank + vertex.shift)


def _draws(count: int, available: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """The ways to take `count` things in all from heaps of these sizes."""
    if not count:
        yield (0,) * len(available)
    elif count <= sum(available):
        for first in range(min(count, available[0]) + 1):
            yield from ((first, *rest) for rest in _draws(count - first, available[1:]))


def _sorted(vertices: Sequence[Vertex], bundles: Sequence[Bundle], rank: int) -> Diagram:
    """Number the vertices by kind and by neighbours, so that equal diagrams merge and unlinked ones cancel.

    Ties can leave two equal diagrams apart. Their terms merge later, by their canonical form.
    """
    links: list[list[tuple[bool, Vertex, Lines]]] = [[] for _ in vertices]
    for source, target, lines in bundles:
        links[source].append((True, vertices[target], lines))
        links[target].append((False, vertices[source], lines))
    order = sorted(range(len(vertices)), key=lambda n: (vertices[n], sorted(links[n])))
    renumbered = sorted(Bundle(order.index(s), order.index(t), lines) for s, t, lines in bundles)
    return Diagram(tuple([vertices[n] for n in order]), tuple(renumbered), rank)
