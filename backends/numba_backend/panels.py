"""Kernels on panels, the dense matrices that a task works on: gather, multiply, scatter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from .blocks import OPTIONS, inlined_kernel, inner_kernel, locate, move, u
from .machine import LANES, TILE_ROWS, TILE_VECTORS, floats, multiply_tile, try_lock, unlock
from .tables import Storage, Work

LOCKS = 251
_LINE = 64  # bytes
_DEPTH = 160  # rows of the right panel of which one tile's width stays in the first-level cache


class Scratch(NamedTuple):
    """One thread's working space. `addresses` are those of the step's tensors; `locks` is shared."""

    addresses: np.ndarray
    variables: np.ndarray
    extents: np.ndarray
    locks: int


class Span(NamedTuple):
    """A range of the strips of one dimension."""

    dimension: int
    first: int
    end: int


@inlined_kernel
def padded(width: int) -> int:
    """Whole cache lines, and an odd number of them, so that a column spreads over all cache sets."""
    return ((width + 7) // 8 | 1) * 8


@inlined_kernel
def enter(work: Work, variables: np.ndarray, dimension: int, number: int, stride: int) -> tuple[int, float]:
    """Point the variables of a dimension at one of its strips. Gives the strip's extent and weight."""
    own = work.dimensions[u(dimension)]
    strip = work.strips[u(own.strips + number)]
    for n in range(own.variable_end - 1, own.variable - 1, -1):
        piece, variable = work.pieces[u(strip.pieces + n - own.variable)], variables[u(n)]
        variable.start, variable.size, variable.panel = piece.start, piece.size, stride
        stride *= piece.size
    return strip.extent, strip.weight


@inner_kernel
def transfer(
    storage: Storage,
    work: Work,
    scratch: Scratch,
    views: tuple[int, int],
    rows: Span,
    columns: Span,
    panel: int,
    stride: int,
    weigh_rows: bool,
    scatter: bool,
) -> None:
    """Fill a panel with the sum of some views or, if `scatter`, add it to each of them."""
    variables, extents = scratch.variables, scratch.extents
    down, across = work.dimensions[u(rows.dimension)], work.dimensions[u(columns.dimension)]
    for row in range(rows.first, rows.end):
        height, row_weight = enter(work, variables, rows.dimension, row, stride)
        place = panel
        for column in range(columns.first, columns.end):
            width, column_weight = enter(work, variables, columns.dimension, column, 1)
            weight = (row_weight if weigh_rows else 1.0) * (column_weight if scatter else 1.0)
            is_empty = not scatter
            for number in range(views[0], views[1]):
                view = work.views[u(number)]
                for own in (down, across):
                    for n in range(own.variable, own.variable_end):
                        variables[u(n)].stored = 0
                offset, within, sign = locate(storage, view, work.variables, variables)
                if sign == 0:
                    continue
                block = scratch.addresses[u(view.tensor)] + 8 * offset
                rank = 0
                for own in (down, across):
                    for n in range(own.variable, own.variable_end):
                        variable, extent = variables[u(n)], extents[u(rank)]
                        extent.size = variable.size
                        extent.target = variable.stored if scatter else variable.panel
                        extent.source = variable.panel if scatter else variable.stored
                        rank += variable.size > 1
                scale = weight * sign * view.coefficient
                if scatter:
                    lock = scratch.locks + _LINE * (block // 8 % LOCKS)
                    while not try_lock(lock):
                        pass
                    move(block + 8 * within, place, extents, rank, scale, True)
                    unlock(lock)
                else:
                    move(place, block + 8 * within, extents, rank, scale, not is_empty)
                    is_empty = False
            if is_empty:
                for m in range(height):
                    line_start = floats(place + 8 * m * stride)
                    for n in range(width):
                        line_start[n] = 0.0
            place += 8 * width
        panel += 8 * height * stride


@njit(**OPTIONS, no_cpython_wrapper=True, fastmath={"reassoc", "contract"})
def _dot(length: int, a: int, b: int) -> float:
    left, right, total = floats(a), floats(b), 0.0
    for k in range(length):
        total += left[k] * right[k]
    return total


@inner_kernel
def multiply(
    height: int, width: int, depth: int, a: int, a_row: int, b: int, b_row: int, c: int, add: bool
) -> None:
    """`c[m, n] = sum(a[k, m] * b[k, n])`, added to `c` if `add`. Rows of `b` and `c` are padded alike."""
    if a_row == b_row == 1:
        floats(c)[0] = _dot(depth, a, b) + (floats(c)[0] if add else 0.0)
        return
    # Even pieces, so that none is left with too little work to hide its loads.
    layers, bands = -(-depth // _DEPTH), -(-height // TILE_ROWS)
    vectors = -(-width // LANES)
    for layer in range(layers):
        k = depth * layer // layers
        thickness = depth * (layer + 1) // layers - k
        vector = 0
        while vector < vectors:
            left = vectors - vector
            count = TILE_VECTORS - 1 if left == TILE_VECTORS + 1 else min(left, TILE_VECTORS)
            n, m = vector * LANES, 0
            for band in range(bands):
                rows = height // bands + (band < height % bands)
                multiply_tile(
                    add or layer > 0,
                    rows,
                    count,
                    thickness,
                    a + 8 * (k * a_row + m),
                    a_row,
                    b + 8 * (k * b_row + n),
                    b_row,
                    c + 8 * (m * b_row + n),
                )
                m += rows
            vector += count
