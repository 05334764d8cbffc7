"""The two compiled entry points. They are driven by tables, so no program needs any other."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from tcelang.planner.mapping import Operation

from .blocks import OPTIONS, inner_kernel, move, u
from .machine import floats
from .panels import Scratch, Span, enter, multiply, padded, transfer
from .tables import BATCH, COLUMNS, ROWS, SUMMED, Storage, Work

_MATMUL, _COPY, _DIVIDE = int(Operation.MATMUL), int(Operation.COPY), int(Operation.DIVIDE)


def _entry_point(function: Callable[..., None]) -> Any:
    return njit(**OPTIONS, cache=True)(function)


class Panels(NamedTuple):
    """The addresses of a thread's three panels, and how many rows the operands' can hold."""

    left: int
    right: int
    result: int
    depth: int


@inner_kernel
def _contract(
    storage: Storage, work: Work, scratch: Scratch, panels: Panels, task: Any, is_left_kept: bool
) -> None:
    rows, columns = Span(ROWS, task.row, task.row_end), Span(COLUMNS, task.column, task.column_end)
    left_row = padded(task.height) if task.height > 1 else 1
    right_row = padded(task.width) if task.height * task.width > 1 else 1
    depth, add = 0, False
    for number in range(task.link, task.link_end):
        link = work.links[u(number)]
        product, summed = (
            work.products[u(link.product)],
            Span(SUMMED + link.product, link.strip, link.strip_end),
        )
        if not is_left_kept:
            left = panels.left + 8 * depth * left_row
            transfer(
                storage,
                work,
                scratch,
                (product.left, product.right),
                summed,
                rows,
                left,
                left_row,
                True,
                False,
            )
        right = panels.right + 8 * depth * right_row
        transfer(
            storage,
            work,
            scratch,
            (product.right, product.end),
            summed,
            columns,
            right,
            right_row,
            False,
            False,
        )
        depth += link.depth
        if number + 1 == task.link_end or depth + work.links[u(number + 1)].depth > panels.depth:
            multiply(
                task.height,
                task.width,
                depth,
                panels.left,
                left_row,
                panels.right,
                right_row,
                panels.result,
                add,
            )
            depth, add = 0, True
    targets = (np.int64(0), work.products[0].left)
    transfer(storage, work, scratch, targets, rows, columns, panels.result, right_row, True, True)


@inner_kernel
def _combine(storage: Storage, work: Work, scratch: Scratch, panels: Panels, task: Any) -> None:
    rows, columns = Span(ROWS, task.row, task.row_end), Span(COLUMNS, task.column, task.column_end)
    product, width = work.products[0], task.width
    transfer(
        storage,
        work,
        scratch,
        (product.left, product.right),
        rows,
        columns,
        panels.result,
        width,
        False,
        False,
    )
    if work.operation != _COPY:
        transfer(
            storage,
            work,
            scratch,
            (product.right, product.end),
            rows,
            columns,
            panels.right,
            width,
            False,
            False,
        )
        left, right = floats(panels.result), floats(panels.right)
        if work.operation == _DIVIDE:
            for n in range(task.height * width):
                left[n] = left[n] / (right[n] if left[n] != 0 else 1.0)
        else:
            for n in range(task.height * width):
                left[n] *= right[n]
    transfer(
        storage, work, scratch, (np.int64(0), product.left), rows, columns, panels.result, width, True, True
    )


@_entry_point
def run_tasks(storage: Storage, scratch: Scratch, work: Work, panels: Panels, first: int, end: int) -> None:
    schedule = work.schedule
    strip, beyond = 0, len(schedule) - 1
    while beyond - strip > 1:
        middle = (strip + beyond) // 2
        strip, beyond = (middle, beyond) if schedule[middle].number <= first else (strip, middle)
    gathered = (-1, -1, -1)  # what the left panel holds
    for number in range(first, end):
        while schedule[strip + 1].number <= number:
            strip += 1
        task = work.tasks[schedule[strip].task + number - schedule[strip].number]
        enter(work, scratch.variables, BATCH, strip, 0)
        if work.operation == _MATMUL:
            wanted = (strip, task.link, task.row)
            _contract(storage, work, scratch, panels, task, wanted == gathered and task.depth <= panels.depth)
            gathered = wanted
        else:
            _combine(storage, work, scratch, panels, task)


@_entry_point
def symmetrise(
    storage: Storage,
    scratch: Scratch,
    number: int,
    offsets: np.ndarray,
    sizes: np.ndarray,
    stabilisers: np.ndarray,
    copy: int,
) -> None:
    """Sum blocks of the first tensor, with layout `number`, over their stabilisers. `copy` is free space."""
    layout, axes, extents = storage.layouts[number], scratch.variables, scratch.extents
    for n in range(len(offsets)):
        block, length = scratch.addresses[0] + 8 * offsets[n], 1
        for axis in range(layout.rank - 1, -1, -1):
            axes[axis].stored = length
            length *= sizes[n, axis]
        for k in range(length):
            floats(copy)[k] = floats(block)[k]
        members = storage.stabilisers[layout.stabilisers + stabilisers[n]]
        for member in range(members.first + 1, members.end):  # the first is the identity
            element, rank = storage.members[member], 0
            for axis in range(layout.rank):
                image = storage.permutations[layout.permutations + element * layout.rank + axis]
                extent = extents[rank]
                extent.size, extent.target, extent.source = (
                    sizes[n, axis],
                    axes[axis].stored,
                    axes[image].stored,
                )
                rank += extent.size > 1
            move(block, copy, extents, rank, storage.signs[layout.signs + element], True)
