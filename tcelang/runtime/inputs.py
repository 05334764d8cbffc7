"""Checking that an input is all that its declaration says. One that is not is refused, never mended."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from tcelang.errors import TceError
from tcelang.ir.groups import permuted
from tcelang.ir.program import Declaration
from tcelang.ir.spaces import ALWAYS, Space, along
from tcelang.planner.sizes import Sizes

_ROUNDING = 1e-10  # relative to the largest element: more than this is no rounding error
_SAMPLE = 20_000


@runtime_checkable
class Source(Protocol):
    """An input that gives its elements on request, like an array indexed by integer arrays.

    One that is not an array is taken to be too large to read twice, so only a sample of it is checked.
    """

    shape: tuple[int, ...]

    def __getitem__(self, indices: tuple[np.ndarray, ...]) -> np.ndarray: ...


def checked(declared: Declaration, given: Mapping[str, Any], sizes: Sizes) -> Source:
    tensor = declared.tensor

    def refusal(fault: str) -> TceError:
        return TceError(f"input '{tensor.name}' {fault}", declared.origin)

    if tensor.name not in given:
        raise refusal("was not given")
    value = given[tensor.name]
    if hasattr(value, "__array__") or not isinstance(value, Source):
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
    if all(shape) and (fault := _fault(declared, value, sizes)):
        raise refusal(fault)
    return value


def _fault(declared: Declaration, source: Source, sizes: Sizes) -> str | None:
    tensor = declared.tensor
    if isinstance(source, np.ndarray):
        indices = tuple(along(np.arange(n), slot, tensor.rank) for slot, n in enumerate(source.shape))
    else:
        random = np.random.default_rng(0)
        indices = tuple(random.integers(n, size=_SAMPLE) for n in source.shape)
    values = source if isinstance(source, np.ndarray) else source[indices]

    def place(wrong: np.ndarray, order: Sequence[int] = range(tensor.rank)) -> list[int]:
        return [int(np.broadcast_to(indices[slot], wrong.shape).flat[np.argmax(wrong)]) for slot in order]

    if not np.isfinite(values).all():
        return f"holds a NaN or an infinity, at {place(~np.isfinite(values))}"
    noise = _ROUNDING * np.abs(values).max()
    for permutation, sign in tensor.group.generators:
        if (wrong := np.abs(values - sign * source[permuted(indices, permutation)]) > noise).any():
            return f"lacks its declared symmetry: compare {place(wrong)} with {place(wrong, permutation)}"
    if not sizes.moduli and declared.where == ALWAYS:
        return None
    present = np.abs(values) > noise
    elements = [sizes.elements(space)[index] for space, index in zip(tensor.spaces, indices)]
    if sizes.mirror_order > 1:
        partners = (sizes.positions(space)[sizes.partner[own]] for space, own in zip(tensor.spaces, elements))
        if (wrong := np.abs(values - source[tuple(partners)]) > noise).any():
            return f"differs from its mirror image at {place(wrong)}"
    for n, modulus in enumerate(sizes.moduli):
        total = sum(weight * sizes.charge[own, n] for weight, own in zip(declared.law, elements))
        if (wrong := present & ((total % modulus if modulus else total) != 0)).any():
            return (
                f"does not conserve charge at {place(wrong)}; if it need not, declare it with `conserves()`"
            )

    def member(slot: int, space: Space) -> np.ndarray:
        return sizes.positions(space)[elements[slot]] >= 0

    if (wrong := present & ~declared.where.holds(member)).any():
        return f"is not zero at {place(wrong)}, which its `where` clause excludes"
    return None
