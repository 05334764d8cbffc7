"""Operator expressions, each with bounds on how far it shifts the excitation rank."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import inf

from tcelang.algebra.derive.diagrams import Lines, Vertex
from tcelang.errors import Origin


@dataclass(eq=False)
class Operator:
    """Operators share their parts, so they are compared by identity and never walked to find a bound."""

    least: float = field(init=False, default=0)
    most: float = field(init=False, default=0)
    depth: int = field(init=False, default=0)


@dataclass(eq=False)
class Number(Operator):
    value: Fraction


@dataclass(eq=False)
class Elementary(Operator):
    """A tensor with its string of operators: the sum of these blocks."""

    blocks: Sequence[Vertex]

    def __post_init__(self) -> None:
        shifts = [block.shift for block in self.blocks]
        self.least, self.most = min(shifts), max(shifts)


@dataclass(eq=False)
class Addition(Operator):
    parts: Sequence[Operator]

    def __post_init__(self) -> None:
        self.least, self.most = min(p.least for p in self.parts), max(p.most for p in self.parts)
        self.depth = 1 + max(part.depth for part in self.parts)


@dataclass(eq=False)
class Product(Operator):
    parts: Sequence[Operator]

    def __post_init__(self) -> None:
        self.least, self.most = sum(p.least for p in self.parts), sum(p.most for p in self.parts)
        self.depth = 1 + max((part.depth for part in self.parts), default=0)


@dataclass(eq=False)
class Exponential(Operator):
    """The whole series, for an exponent that only raises the rank or only lowers it."""

    exponent: Operator
    origin: Origin

    def __post_init__(self) -> None:
        self.least, self.most = (0, inf) if self.exponent.least > 0 else (-inf, 0)
        self.depth = 1 + self.exponent.depth


def scalar(tensor: str) -> Operator:
    return Elementary([Vertex(tensor)])


def excitation(tensor: str, rank: int) -> Operator:
    return Elementary([Vertex(tensor, Lines(rank, rank))])


def interaction(tensor: str, bodies: int) -> Operator:
    """A normal-ordered operator over all orbitals: any number of its creators and annihilators is virtual."""
    virtual = range(bodies + 1)
    return Elementary(
        [Vertex(tensor, Lines(c, bodies - a), Lines(a, bodies - c)) for c in virtual for a in virtual]
    )


def scaled(operator: Operator, factor: Fraction | int) -> Operator:
    return Product([Number(Fraction(factor)), operator])


def adjoint(operator: Operator, known: dict[Operator, Operator]) -> Operator:
    """The transpose: tensors are real. `known` holds the adjoints that are already made."""
    if operator not in known:
        match operator:
            case Elementary(blocks=blocks) if any(blocks[0].creates) or any(blocks[0].annihilates):
                flipped = [Vertex(b.tensor, b.annihilates, b.creates, not b.is_adjoint) for b in blocks]
                known[operator] = Elementary(flipped)
            case Addition(parts=parts):
                known[operator] = Addition([adjoint(part, known) for part in parts])
            case Product(parts=parts):
                known[operator] = Product([adjoint(part, known) for part in reversed(parts)])
            case Exponential(exponent=exponent, origin=origin):
                known[operator] = Exponential(adjoint(exponent, known), origin)
            case _:
                known[operator] = operator
    return known[operator]
