"""Kernels on single blocks: finding one in storage, and moving it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

from .machine import REPEATED, STRAIGHT, TRANSPOSED, floats, move_tiles
from .tables import Storage

# No kernel allocates, so none needs Numba's reference counts, which would cost an atomic add for each table.
OPTIONS: dict[str, Any] = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
inner_kernel = njit(**OPTIONS, no_cpython_wrapper=True)
inlined_kernel = njit(**OPTIONS, no_cpython_wrapper=True, forceinline=True)

# A variable of a step: its current tile, and its strides in the panel and in the stored block.
VARIABLE = np.dtype([(name, np.int64) for name in ("start", "size", "panel", "stored")])
# A dimension of a move, with its strides.
EXTENT = np.dtype([(name, np.int64) for name in ("size", "target", "source", "count")])

u = np.uint64  # an unsigned index spares the test for a negative one


@inlined_kernel
def locate(storage: Storage, view: Any, indices: np.ndarray, variables: np.ndarray) -> tuple[int, int, float]:
    """The offset of the block that holds the variables' tiles, their place in it, and a sign.

    The sign is 0 if the block is absent. Otherwise the variables' `stored` strides are added to.
    """
    layout = storage.layouts[u(view.layout)]
    axes, tiles, permutations = storage.axes, storage.tiles, storage.permutations
    key = 0
    for n in range(layout.outer_rank):
        axis = axes[u(layout.axes + n)]
        key += (
            tiles[u(axis.tiles + variables[u(indices[u(view.variables + n)])].start)].number * axis.key_stride
        )
    outer = storage.outer[u(layout.outer + key)]
    if outer.offset < 0:
        return 0, 0, 0.0
    first = layout.permutations + outer.element * layout.rank
    key = 0
    for n in range(layout.outer_rank, layout.rank):
        axis = axes[u(layout.axes + n)]
        variable = variables[u(indices[u(view.variables + permutations[u(first + n)])])]
        tile = tiles[u(axis.tiles + variable.start)]
        key += (tile.number if outer.element < layout.first_mirrored else tile.mirrored) * axis.key_stride
    inner = storage.inner[u(layout.inner + outer.table + key)]
    if inner.offset < 0 or inner.sector != outer.sector:
        return 0, 0, 0.0
    second = layout.permutations + inner.element * layout.rank
    within, stride = 0, 1
    for n in range(layout.rank - 1, -1, -1):
        variable = variables[
            u(indices[u(view.variables + permutations[u(first + permutations[u(second + n)])])])
        ]
        tile = tiles[u(axes[u(layout.axes + n)].tiles + variable.start)]
        within += (variable.start - tile.start) * stride
        variable.stored += stride
        stride *= tile.size
    sign = storage.signs[u(layout.signs + outer.element)] * storage.signs[u(layout.signs + inner.element)]
    return outer.offset + outer.volume * inner.offset, within, sign


@inlined_kernel
def _taken(extents: np.ndarray, rank: int, chosen: int) -> tuple[int, int, int, int]:
    """Remove one dimension: its size and strides, and how many are left. A trivial one if there is none."""
    if chosen < 0:
        return 1, 0, 0, rank
    extent, last = extents[u(chosen)], extents[u(rank - 1)]
    size, target, source = extent.size, extent.target, extent.source
    extent.size, extent.target, extent.source = last.size, last.target, last.source
    return size, target, source, rank - 1


@inner_kernel
def move(target: int, source: int, extents: np.ndarray, rank: int, scale: float, add: bool) -> None:
    """Write or add `scale` times a strided block. `extents` lists its dimensions, and is used up."""
    along = -1
    for n in range(rank):
        if extents[u(n)].target == 1:
            along = n
    is_vector = along >= 0
    length, target_unit, source_unit, rank = _taken(extents, rank, along if is_vector else rank - 1)
    form = STRAIGHT if source_unit == 1 else REPEATED if source_unit == 0 else TRANSPOSED
    across = -1
    for n in range(rank):
        extent = extents[u(n)]
        if extent.target != 0 and (form != TRANSPOSED or extent.source == 1):
            across = n
    is_vector &= form != TRANSPOSED or across >= 0
    rows, target_row, source_row, rank = _taken(extents, rank, across)
    count, target_step, source_step, rank = _taken(extents, rank, rank - 1)
    for n in range(rank):
        extents[u(n)].count = 0
    while True:
        if is_vector:
            line = source_unit if form == TRANSPOSED else source_row
            move_tiles(
                form,
                add,
                scale,
                count,
                rows,
                length,
                target,
                target_row,
                target_step,
                source,
                line,
                source_step,
            )
        else:
            for step in range(count):
                for row in range(rows):
                    into = floats(target + 8 * (step * target_step + row * target_row))
                    out_of = floats(source + 8 * (step * source_step + row * source_row))
                    for n in range(length):
                        value = scale * out_of[n * source_unit]
                        into[n * target_unit] = into[n * target_unit] + value if add else value
        n = rank - 1
        while n >= 0:
            extent = extents[u(n)]
            extent.count += 1
            target, source = target + 8 * extent.target, source + 8 * extent.source
            if extent.count < extent.size:
                break
            extent.count = 0
            target, source = (
                target - 8 * extent.target * extent.size,
                source - 8 * extent.source * extent.size,
            )
            n -= 1
        if n < 0:
            return
