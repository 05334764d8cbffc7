"""Listing the strips of a dimension, and sorting them into classes that every tensor treats alike."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from tcelang.ir.terms import Factor
from tcelang.planner.arrays import distinct_rows, pairings
from tcelang.planner.mapping import Dimension
from tcelang.planner.orbits import Symmetries, TileTuples
from tcelang.planner.plan import Strips
from tcelang.planner.sizes import Sizes


class Rule(NamedTuple):
    """Which blocks of an operand or a target exist: its charge law for each slot, and its mask."""

    factor: Factor
    law: np.ndarray
    mask: np.ndarray


class Share(NamedTuple):
    """What some variables contribute to a rule: to the total charge, and to the flat position in the mask."""

    charge: np.ndarray
    position: np.ndarray

    def take(self, chosen: np.ndarray) -> Share:
        return Share(self.charge[chosen], self.position[chosen])


def narrowed(dimension: Dimension, most: int, sizes: Sizes) -> Dimension:
    """The dimension with its tiles halved until no strip has more than `most` elements."""
    spaces, widths, group, _ = dimension
    while True:
        largest = [int(sizes.tiling(space, width).size.max()) for space, width in zip(spaces, widths)]
        if prod(largest) <= most:
            return dimension._replace(widths=widths)
        orbit = group.orbits[largest.index(max(largest))]
        widths = tuple(max(1, w // 2) if own == orbit else w for w, own in zip(widths, group.orbits))


def all_strips(dimension: Dimension, sizes: Sizes) -> Strips:
    """The first strip of each orbit, weighted by the orbit's size.

    The variables of the first space are settled first, and the rest once for each stabiliser that this
    leaves, so that the strips of all orbits are never listed together.
    """
    spaces, widths, group, mirror_order = dimension
    tilings, symmetries = list(map(sizes.tiling, spaces, widths)), Symmetries.of(group, mirror_order)
    order = len(symmetries.signs)
    split = sum(space.base == spaces[0].base for space in spaces) if order > 1 else 0
    head = TileTuples(0, tilings[:split], symmetries, sizes)
    tail = TileTuples(split, tilings[split:], symmetries, sizes)
    firsts, stabilisers, which = head.representatives(np.arange(order))
    parts = []
    for number, stabiliser in enumerate(stabilisers):
        seconds, inner, kinds = tail.representatives(stabiliser)
        own = firsts[which == number]
        weights = order / np.array([len(elements) for elements in inner])[kinds]
        start, size = (
            pairings(a[own], b[seconds]) for a, b in ((head.start, tail.start), (head.size, tail.size))
        )
        parts.append(Strips(start, size, np.tile(weights, len(own))))
    return Strips(*map(np.concatenate, zip(*parts)))


def without_zeros(strips: Strips, first: int, rules: Sequence[Rule]) -> Strips:
    """Drop the strips that put one element into two antisymmetric slots. Variables count from `first`."""
    for (tensor, indices, _), _, _ in rules:
        for pair in tensor.group.antisymmetric_pairs:
            a, b = (indices[slot] - first for slot in pair)
            if min(a, b) >= 0 and max(a, b) < strips.start.shape[1]:
                single = (strips.size[:, a] == 1) & (strips.size[:, b] == 1)
                strips = strips.take(~(single & (strips.start[:, a] == strips.start[:, b])))
    return strips


def share_in(rule: Rule, strips: Strips, first: int, sizes: Sizes) -> Share:
    charge, position = np.zeros((2, len(strips.start)), dtype=np.int64)
    for slot, index in enumerate(rule.factor.indices):
        if 0 <= index - first < strips.start.shape[1]:
            elements = strips.start[:, index - first]
            if sizes.moduli:
                charge += sizes.weighted(rule.law[slot])[elements]
            if rule.mask.size > 1:
                position += sizes.kind[elements] * prod(rule.mask.shape[slot + 1 :])
    return Share(charge, position)


def holds(rule: Rule, shares: Sequence[Share], sizes: Sizes) -> np.ndarray:
    """Whether the block exists, for shares of all the variables that broadcast against each other."""
    position = sum((share.position for share in shares[1:]), shares[0].position)
    charge = sum((share.charge for share in shares[1:]), shares[0].charge)
    return rule.mask.reshape(-1)[position] & (sizes.charge_code(charge) == 0)


class Classes(NamedTuple):
    """Strips sorted by class. Class `n` starts at `bounds[n]`, and has a share in each rule."""

    strips: Strips
    bounds: np.ndarray
    shares: list[Share]


def classified(strips: Strips, first: int, rules: Sequence[Rule], sizes: Sizes) -> Classes:
    shares = [share_in(rule, strips, first, sizes) for rule in rules]
    marks = [np.zeros(len(strips.start), dtype=np.int64)]
    for rule, share in zip(rules, shares):
        if sizes.moduli:
            marks.append(sizes.charge_code(share.charge))
        if rule.mask.size > 1:
            marks.append(_equivalent_positions(rule, first, strips.start.shape[1])[share.position])
    examples, which = distinct_rows(np.column_stack(marks))
    if len(examples) > 1:
        strips = strips.take(np.argsort(which, kind="stable"))
    bounds = np.concatenate([[0], np.cumsum(np.bincount(which))])
    return Classes(strips, bounds, [share.take(examples) for share in shares])


def _equivalent_positions(rule: Rule, first: int, count: int) -> np.ndarray:
    """Numbers the shares of some variables in a mask: equal if they leave the same choices for the rest."""
    own = [slot for slot, index in enumerate(rule.factor.indices) if 0 <= index - first < count]
    grouped = np.moveaxis(np.arange(rule.mask.size).reshape(rule.mask.shape), own, range(len(own)))
    positions = grouped.reshape(prod(grouped.shape[: len(own)]), -1)
    numbers = np.zeros(rule.mask.size, dtype=np.int64)
    numbers[positions[:, 0]] = distinct_rows(rule.mask.reshape(-1)[positions])[1]
    return numbers
