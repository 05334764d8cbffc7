"""Moving tensors between the caller's numbering and packed buffers."""

from __future__ import annotations

import numpy as np

from tcelang.ir.groups import permuted
from tcelang.ir.terms import Tensor
from tcelang.planner.plan import Plan
from tcelang.runtime.backend import Buffers
from tcelang.runtime.inputs import Source


def pack(tensor: Tensor, source: Source, plan: Plan, buffers: Buffers) -> None:
    positions = [plan.sizes.positions(space) for space in tensor.spaces]
    for part in plan.parts[tensor]:
        if part in buffers:
            for offsets, indices in plan.layouts[part].elements():
                buffers[part][offsets] = source[tuple(own[index] for own, index in zip(positions, indices))]


def unpack(tensor: Tensor, plan: Plan, buffers: Buffers) -> np.ndarray:
    dense = np.zeros([plan.sizes.size(space) for space in tensor.spaces])
    positions = [plan.sizes.positions(space) for space in tensor.spaces]
    for part in plan.parts[tensor]:
        for offsets, indices in plan.layouts[part].elements():
            values = buffers[part][offsets]
            for image in (indices, [plan.sizes.partner[index] for index in indices])[
                : plan.sizes.mirror_order
            ]:
                where = [own[index] for own, index in zip(positions, image)]
                for permutation, sign in tensor.group:
                    dense[permuted(where, permutation)] = sign * (values if where else values[0])
    return dense
