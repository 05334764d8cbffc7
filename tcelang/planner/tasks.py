"""From a mapping to a step: cutting its matrices into tasks that fit the cache and skip absent blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from tcelang.ir.terms import Factor
from tcelang.planner import costs
from tcelang.planner.arrays import pairings, runs, starts_of
from tcelang.planner.mapping import Dimension, Mapping, Operation
from tcelang.planner.plan import LINK, TASK, Product, Step, Strips
from tcelang.planner.sizes import Sizes
from tcelang.planner.strips import (
    Classes,
    Rule,
    Share,
    all_strips,
    classified,
    holds,
    narrowed,
    share_in,
    without_zeros,
)
from tcelang.planner.views import Views

# All in elements.
_PANELS = 96 * 1024  # the right operand and the result of a task, which should share the second-level cache
_ELEMENTWISE = 16 * 1024
_STRIP = 512
_SIDE = 256  # the height and depth past which a product gains little
_DEPTH = 2048  # a longer sum is shared among tasks, so that threads can share it too


class _Chunks(NamedTuple):
    """Ranges of strips. Those of class `n` begin at `first[n]`, and there are `number[n]`."""

    strip: np.ndarray
    strip_end: np.ndarray
    extent: np.ndarray
    owner: np.ndarray
    first: np.ndarray
    number: np.ndarray


class Tabulated(NamedTuple):
    step: Step
    tuple_of_task: np.ndarray
    seconds: np.ndarray
    flops: int


class Tabulator:
    def __init__(self, rule: Callable[[Factor], Rule], views: Views, sizes: Sizes) -> None:
        self._rule, self._views, self._sizes = rule, views, sizes
        self.strips = cache(lambda dimension: all_strips(dimension, sizes))

    def tabulate(self, mapping: Mapping, tuples: np.ndarray) -> Tabulated:
        """`tuples` has a row of values of the loop's variables for each turn of the loop."""
        sizes, is_matmul = self._sizes, mapping.operation == Operation.MATMUL
        targets = [self._rule(Factor(view.tensor, view.indices)) for view in mapping.targets]
        operands = [[self._rule(f) for f in product.factors if not f.divisor] for product in mapping.products]
        # Rules are numbered: the targets, then the operands of each product in turn.
        rules = [*targets, *(rule for pair in operands for rule in pair)]
        certain = [*(targets if len(targets) == 1 else ()), *(operands[0] if len(operands) == 1 else ())]
        batch = self._batch(mapping, tuples)
        first = len(mapping.batch.spaces)
        across = min(_SIDE, prod(map(sizes.size, mapping.rows.spaces))) if is_matmul else 1
        rows = self._classes(mapping.rows, _STRIP, first, rules, certain)
        first += len(mapping.rows.spaces)
        columns = self._classes(mapping.columns, _PANELS // (3 * across), first, rules, certain)
        first += len(mapping.columns.spaces)
        across += min(_SIDE, prod(map(sizes.size, mapping.columns.spaces)))
        summed = [
            self._classes(product.summed, _PANELS // (3 * across), first, pair, pair)
            for product, pair in zip(mapping.products, operands)
        ]
        height, width, depth = _panel_shape(is_matmul, rows, columns, summed)
        row_chunks, column_chunks = _chunks(rows, height), _chunks(columns, width)
        summed_chunks = [_chunks(classes, depth) for classes in summed]

        # A sector is an element of the batch, a class of rows and a class of columns.
        in_batch = [share_in(rule, batch, 0, sizes) for rule in rules]

        def shares(number: int, *sector: np.ndarray) -> list[Share]:
            return [s[number].take(n) for s, n in zip((in_batch, rows.shares, columns.shares), sector)]

        every = np.ix_(
            *(np.arange(n) for n in (len(batch.start), len(row_chunks.first), len(column_chunks.first)))
        )
        sectors = np.nonzero(
            np.any([holds(r, shares(n, *every), sizes) for n, r in enumerate(targets)], axis=0)
        )
        upright = [index[:, None] for index in sectors]
        linked, number = [], len(targets)
        for pair, classes, chunks in zip(operands, summed, summed_chunks):
            found = [
                holds(r, [*shares(number + n, *upright), classes.shares[n]], sizes)
                for n, r in enumerate(pair)
            ]
            linked.append(np.all(found, axis=0)[:, chunks.owner])
            number += len(pair)
        sector_of_link, chunk = np.nonzero(np.hstack(linked))
        links = _links(summed_chunks)[chunk]
        tasks = _tasks(sectors, sector_of_link, links, row_chunks, column_chunks, max(depth, _DEPTH))

        products = []
        for product, classes in zip(mapping.products, summed):
            left, right = [*map(self._views.of, product.factors), ()][:2]
            left = tuple(view._replace(coefficient=view.coefficient * product.coefficient) for view in left)
            products.append(Product(left, right, classes.strips))
        step = Step(
            mapping.operation,
            batch,
            rows.strips,
            columns.strips,
            tuple(products),
            mapping.targets,
            tasks,
            links,
            depth,
        )
        return Tabulated(step, tasks["batch"] // max(1, len(batch.start) // len(tuples)), *_work(step))

    def _batch(self, mapping: Mapping, tuples: np.ndarray) -> Strips:
        spaces = mapping.batch.spaces[mapping.fixed :]
        own = self.strips(
            Dimension(spaces, (1,) * len(spaces), mapping.batch.group.acting_on(range(len(spaces))))
        )
        start = pairings(tuples, own.start)
        return Strips(start, np.ones_like(start), np.ones(len(start)))

    def _classes(
        self, dimension: Dimension, most: int, first: int, rules: Sequence[Rule], certain: Sequence[Rule]
    ) -> Classes:
        strips = self.strips(narrowed(dimension, max(most, _STRIP), self._sizes))
        return classified(without_zeros(strips, first, certain), first, rules, self._sizes)


def _largest(classes: Classes) -> int:
    ends = np.concatenate([[0], np.cumsum(classes.strips.extent)])
    return int(np.diff(ends[classes.bounds]).max(initial=1))


def _panel_shape(
    is_matmul: bool, rows: Classes, columns: Classes, summed: Sequence[Classes]
) -> tuple[int, int, int]:
    if not is_matmul:
        width = min(_largest(columns), _ELEMENTWISE)
        return _ELEMENTWISE // width, width, 1
    height = min(_largest(rows), _SIDE)
    width = min(_largest(columns), _PANELS // (height + min(sum(map(_largest, summed)), _SIDE)))
    return height, width, max(_SIDE, _PANELS // (height + width + 8))


def _even_groups(owner: np.ndarray, lengths: np.ndarray, most: int) -> np.ndarray:
    """Cut each owner's run of items into even groups about `most` long. Gives the first item of each."""
    totals = np.bincount(owner, lengths).astype(np.int64)
    middles = starts_of(lengths) + lengths // 2 - starts_of(totals)[owner]
    group = middles * -(-totals // most)[owner] // totals[owner]
    return np.flatnonzero((np.diff(owner, prepend=-1) != 0) | (np.diff(group, prepend=-1) != 0))


def _chunks(classes: Classes, most: int) -> _Chunks:
    extent, counts = classes.strips.extent, np.diff(classes.bounds)
    owner = np.repeat(np.arange(len(counts)), counts)
    strip = _even_groups(owner, extent, most)
    count = np.bincount(owner[strip], minlength=len(counts))
    strip_end = np.append(strip, len(extent))[1:]
    return _Chunks(strip, strip_end, np.add.reduceat(extent, strip), owner[strip], starts_of(count), count)


def _links(summed: Sequence[_Chunks]) -> np.ndarray:
    links = np.zeros(sum(len(chunks.strip) for chunks in summed), LINK)
    links["product"] = np.repeat(np.arange(len(summed)), [len(chunks.strip) for chunks in summed])
    links["strip"], links["strip_end"], links["depth"] = np.hstack([chunks[:3] for chunks in summed])
    return links


def _tasks(
    sectors: Sequence[np.ndarray],
    owner: np.ndarray,
    links: np.ndarray,
    rows: _Chunks,
    columns: _Chunks,
    depth: int,
) -> np.ndarray:
    """A task for each group of a sector's links, chunk of rows and chunk of columns, in that order."""
    link = _even_groups(owner, links["depth"], depth)
    batch, row_class, column_class = (index[owner[link]] for index in sectors)
    group, row = runs(rows.first[row_class], rows.number[row_class])
    pair, column = runs(columns.first[column_class][group], columns.number[column_class][group])
    group, row = group[pair], row[pair]
    tasks = np.zeros(len(group), TASK)
    tasks["batch"] = batch[group]
    tasks["row"], tasks["row_end"], tasks["height"] = (values[row] for values in rows[:3])
    tasks["column"], tasks["column_end"], tasks["width"] = (values[column] for values in columns[:3])
    tasks["link"], tasks["link_end"] = link[group], np.append(link, len(links))[1:][group]
    tasks["depth"] = np.add.reduceat(links["depth"], link)[group]
    return tasks


def _work(step: Step) -> tuple[np.ndarray, int]:
    """The seconds that each task may take, and the floating-point operations of all."""
    m, n, k = (step.tasks[name].astype(float) for name in ("height", "width", "depth"))
    left, right = (max(len(product[side]) for product in step.products) for side in (0, 1))
    if step.operation == Operation.MATMUL:
        flops, read = 2 * m * n * k, k * (m * left + n * right)
    else:
        flops = read = m * n * (left + right)
    seconds = flops * costs.FLOP + read * costs.READ + m * n * len(step.targets) * costs.UPDATE
    return seconds + 20 * costs.BLOCK, int(flops.sum())
