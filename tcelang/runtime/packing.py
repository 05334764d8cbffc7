"""Moving tensors between the caller's dense arrays and packed buffers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from tcelang.errors import TceError
from tcelang.ir.groups import permuted
from tcelang.ir.program import Declaration
from tcelang.ir.spaces import ALWAYS, Space, along
from tcelang.ir.terms import Tensor
from tcelang.planner.plan import Plan
from tcelang.planner.sizes import Sizes
from tcelang.runtime.backend import Buffers

_ROUNDING = 1e-10  # relative to the largest element: more than this is no rounding error


@runtime_checkable
class Source(Protocol):
    """An input too large to hand over densely. It vouches for its own symmetry and charges."""

    shape: tuple[int, ...]

    def __getitem__(self, indices: tuple[np.ndarray, ...]) -> np.ndarray: ...


def pack(declared: Declaration, source: Source, plan: Plan, buffers: Buffers) -> None:
    positions = [plan.sizes.positions(space) for space in declared.tensor.spaces]
    for part in plan.parts[declared.tensor]:
        if part in buffers:
            for offsets, indices in plan.layouts[part].elements():
                buffers[part][offsets] = source[tuple(own[index] for own, index in zip(positions, indices))]


def unpack(tensor: Tensor, plan: Plan, buffers: Buffers) -> np.ndarray:
    dense = np.zeros([plan.sizes.size(space) for space in tensor.spaces])
    positions = [plan.sizes.positions(space) for space in tensor.spaces]
    for part in plan.parts[tensor]:
        for offsets, indices in plan.layouts[part].elements():
            values = buffers[part][offsets]
            where = [own[index] for own, index in zip(positions, indices)]
            for permutation, sign in tensor.group:
                dense[permuted(where, permutation)] = sign * (values if where else values[0])
    return dense


def checked(declared: Declaration, given: Mapping[str, Any], sizes: Sizes) -> Source:
    """The value of an input. A dense one must be all that its declaration says: it is never mended."""
    tensor = declared.tensor
    if tensor.name not in given:
        raise TceError(f"input '{tensor.name}' was not given", declared.origin)

    def refusal(fault: str) -> TceError:
        return TceError(f"input '{tensor.name}' {fault}", declared.origin)

    value = given[tensor.name]
    is_dense = hasattr(value, "__array__") or not isinstance(value, Source)
    if is_dense:
        try:
            value = np.asarray(value)
        except ValueError:
            raise refusal("is not a rectangular array") from None
        if value.dtype.kind not in "biuf":
            raise refusal(f"must be an array of real numbers, not of {value.dtype}")
        value = value.astype(np.float64, copy=False)
    shape = tuple(sizes.size(space) for space in tensor.spaces)
    if tuple(value.shape) != shape:
        raise refusal(f"has the shape {tuple(value.shape)}, but its spaces give {shape}")
    if is_dense and value.size and (fault := _fault(declared, value, sizes)):
        raise refusal(fault)
    return value


def _fault(declared: Declaration, array: np.ndarray, sizes: Sizes) -> str | None:
    tensor, rank = declared.tensor, declared.tensor.rank
    if not np.isfinite(array).all():
        return f"holds a NaN or an infinity, at {_place(~np.isfinite(array))}"
    noise = _ROUNDING * np.abs(array).max()
    for permutation, sign in tensor.group.generators:
        if (wrong := np.abs(array - sign * array.transpose(permutation)) > noise).any():
            here = _place(wrong)
            return f"lacks its declared symmetry: compare {here} with {list(permuted(here, np.argsort(permutation)))}"
    elements = [_elements(space, sizes) for space in tensor.spaces]
    for n, modulus in enumerate(sizes.moduli if rank else ()):
        total = sum(
            w * along(sizes.charge[own, n], slot, rank)
            for slot, (w, own) in enumerate(zip(declared.law, elements))
        )
        if (wrong := (np.abs(array) > noise) & ((total % modulus if modulus else total) != 0)).any():
            return (
                f"does not conserve charge at {_place(wrong)}; if it need not, declare it with `conserves()`"
            )

    def member(slot: int, space: Space) -> np.ndarray:
        return along(sizes.positions(space)[elements[slot]] >= 0, slot, rank)

    if declared.where != ALWAYS and (wrong := (np.abs(array) > noise) & ~declared.where.holds(member)).any():
        return f"is not zero at {_place(wrong)}, which its `where` clause excludes"
    return None


def _elements(space: Space, sizes: Sizes) -> np.ndarray:
    """The elements of a space in the caller's order."""
    positions = sizes.positions(space)
    return np.argsort(positions)[(positions < 0).sum() :]


def _place(wrong: np.ndarray) -> list[int]:
    return [int(n) for n in np.unravel_index(np.argmax(wrong), wrong.shape)]
