"""Moving tensors between the caller's numbering and packed buffers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from tcelang.ir.groups import permuted
from tcelang.ir.terms import Tensor
from tcelang.planner.arrays import distinct_rows
from tcelang.planner.plan import Plan
from tcelang.runtime.backend import Buffers
from tcelang.runtime.inputs import Source


def pack(tensor: Tensor, source: Source | None, plan: Plan, buffers: Buffers) -> None:
    """Without a source, every stored element is 1."""
    positions = [plan.sizes.positions(space) for space in tensor.spaces]
    for part in filter(buffers.__contains__, plan.parts[tensor]):
        if source is None:
            buffers[part].fill(1)
        else:
            for offsets, indices in plan.layouts[part].elements():
                buffers[part][offsets] = source[tuple(own[index] for own, index in zip(positions, indices))]


def _images(
    tensor: Tensor, plan: Plan, buffers: Buffers
) -> Iterator[tuple[tuple[np.ndarray, ...], np.ndarray]]:
    """All elements that can be non-zero, some of them more than once: batches of indices and values."""
    sizes = plan.sizes
    positions = [sizes.positions(space) for space in tensor.spaces]
    for part in plan.parts[tensor]:
        for offsets, indices in plan.layouts[part].elements():
            values = buffers[part][offsets]
            for image in (indices, [sizes.partner[index] for index in indices])[: sizes.mirror_order]:
                where = [own[index] for own, index in zip(positions, image)]
                for permutation, sign in tensor.group:
                    yield permuted(where, permutation), sign * values


def unpack(tensor: Tensor, plan: Plan, buffers: Buffers) -> np.ndarray:
    dense = np.zeros([plan.sizes.size(space) for space in tensor.spaces])
    for indices, values in _images(tensor, plan, buffers):
        dense[indices] = values if indices else values[0]
    return dense


def unpack_sparse(tensor: Tensor, plan: Plan, buffers: Buffers) -> Any:
    import sparse

    rows, data = [np.zeros((0, tensor.rank), dtype=np.int32)], [np.zeros(0)]
    for indices, values in _images(tensor, plan, buffers):
        present = values != 0
        columns = [np.broadcast_to(index, values.shape)[present] for index in indices]
        rows.append(np.array(columns, dtype=np.int32).T.reshape(present.sum(), tensor.rank))
        data.append(values[present])
    table = np.concatenate(rows)
    firsts = distinct_rows(table)[0]
    shape = tuple(plan.sizes.size(space) for space in tensor.spaces)
    return sparse.COO(
        table[firsts].T.astype(np.intp), np.concatenate(data)[firsts], shape, has_duplicates=False
    )
