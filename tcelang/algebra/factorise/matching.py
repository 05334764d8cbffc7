"""Writing one sum as a linear combination of others, with their slots permuted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction
from itertools import islice

from tcelang.ir.groups import Group, Permutation, permuted
from tcelang.ir.sums import Sum
from tcelang.ir.terms import Term

MAX_ALIGNMENTS = 720

_Vector = dict[Hashable, Fraction]


def signature(term: Term) -> tuple[str, ...]:
    """What no permutation changes: the names of the factors."""
    return tuple(sorted(factor.tensor.name for factor in term.factors))


def alignments(source: Sequence[Hashable], target: Sequence[Hashable], group: Group) -> list[Permutation]:
    """Ways to give each source slot a target slot of its colour, one for each coset of the source's group."""

    def extended(start: Permutation) -> Iterator[Permutation]:
        if len(start) == len(source):
            yield start
            return
        for slot, colour in enumerate(target):
            if colour == source[len(start)] and slot not in start:
                yield from extended((*start, slot))

    if Counter(source) != Counter(target):
        return []
    found: dict[Permutation, Permutation] = {}
    for alignment in islice(extended(()), MAX_ALIGNMENTS):
        found.setdefault(group.least_image(alignment)[0], alignment)
    return list(found.values())


def placed(value: Sum, alignment: Permutation, target: Sum) -> Sum:
    """The mean over the target's group of a value whose slot `n` is the target's `alignment[n]`."""
    back = tuple(alignment.index(slot) for slot in range(len(alignment)))
    common = value.group.subgroup(
        lambda p: (permuted(alignment, permuted(p, back)), value.group.signs[p]) in target.group
    )
    cosets = value.group.cosets(common)
    share = Fraction(1, len(cosets))
    images = (term.image(g).scaled(share).over(back) for term in value.terms for g in cosets)
    return Sum.of(target.spaces, images, target.group)


def combination(target: Sum, sums: Sequence[Sum]) -> list[Fraction] | None:
    """Coefficients with which sums under the target's group add up to it, by Gaussian elimination."""
    pivots: list[tuple[Hashable, _Vector]] = []

    def reduced(value: Sum, number: int) -> _Vector:
        # The integer keys record how much of each sum a vector holds.
        vector: _Vector = {(term.factors, term.spaces): term.coefficient for term in value.terms}
        vector[number] = Fraction(1)
        for key, row in pivots:
            if ratio := vector.get(key, 0) / row[key]:
                for other, weight in row.items():
                    vector[other] = vector.get(other, 0) - ratio * weight
        return {key: weight for key, weight in vector.items() if weight}

    for number, value in enumerate(sums):
        vector = reduced(value, number)
        pivots += [(key, vector) for key in vector if not isinstance(key, int)][:1]
    rest = reduced(target, -1)
    if not all(isinstance(key, int) for key in rest):
        return None
    return [-rest.get(number, Fraction(0)) for number in range(len(sums))]
