"""Checking that an input is all that its declaration says. One that is not is refused, never mended."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from tcelang.errors import TceError
from tcelang.ir.groups import permuted
from tcelang.ir.program import Declaration
from tcelang.ir.spaces import ALWAYS, Space, along
from tcelang.planner.lists import ElementList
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


class _Listed:
    """The elements of a `sparse` array, or of SciPy's. Its own indexing is too slow for many at once."""

    def __init__(self, array: Any) -> None:
        import sparse

        listed = sparse.as_coo(array)
        self.shape, self.indices, self.dtype = (
            listed.shape,
            tuple(listed.coords.astype(np.int64)),
            listed.dtype,
        )
        self.fill_value = listed.fill_value
        self._keys = np.append(np.ravel_multi_index(self.indices, self.shape), np.iinfo(np.int64).max)
        self._values = np.append(listed.data, 0)

    def __getitem__(self, indices: tuple[np.ndarray, ...]) -> np.ndarray:
        keys = np.ravel_multi_index(indices, self.shape)
        places = np.searchsorted(self._keys, keys)
        return np.where(self._keys[places] == keys, self._values[places], 0.0)


def checked(
    declared: Declaration, value: Any, sizes: Sizes, listed: ElementList | None = None, role: str = "input"
) -> Source:
    tensor = declared.tensor

    def refusal(fault: str) -> TceError:
        return TceError(f"{role} '{tensor.name}' {fault}", declared.origin)

    if hasattr(value, "nnz"):
        value = _Listed(value)
        if value.fill_value != 0:
            raise refusal(f"has the fill value {value.fill_value}, and a sparse array must have 0")
    elif hasattr(value, "__array__") or not isinstance(value, Source):
        try:
            value = np.asarray(value)
        except ValueError:
            raise refusal("is not a rectangular array") from None
    if isinstance(value, np.ndarray | _Listed) and value.dtype.kind not in "biuf":
        raise refusal(f"must be an array of real numbers, not of {value.dtype}")
    shape = tuple(sizes.size(space) for space in tensor.spaces)
    if tuple(value.shape) != shape:
        raise refusal(f"has the shape {tuple(value.shape)}, but its spaces give {shape}")
    value = value.astype(np.float64, copy=False) if isinstance(value, np.ndarray) else value
    if all(shape) and (fault := _fault(declared, value, listed, sizes)):
        raise refusal(fault)
    return value


def _fault(declared: Declaration, source: Source, listed: ElementList | None, sizes: Sizes) -> str | None:
    tensor = declared.tensor
    if isinstance(source, np.ndarray):
        indices = tuple(along(np.arange(n), slot, tensor.rank) for slot, n in enumerate(source.shape))
    elif isinstance(source, _Listed):
        indices = source.indices
    else:
        random = np.random.default_rng(0)
        indices = tuple(random.integers(n, size=_SAMPLE) for n in source.shape)
    values = source if isinstance(source, np.ndarray) else source[indices]

    def place(wrong: np.ndarray, order: Sequence[int] = range(tensor.rank)) -> list[int]:
        return [int(np.broadcast_to(indices[slot], wrong.shape).flat[np.argmax(wrong)]) for slot in order]

    if not np.isfinite(values).all():
        return f"holds a NaN or an infinity, at {place(~np.isfinite(values))}"
    noise = _ROUNDING * np.abs(values).max(initial=0)
    for permutation, sign in tensor.group.generators:
        if (wrong := np.abs(values - sign * source[permuted(indices, permutation)]) > noise).any():
            return f"lacks its declared symmetry: compare {place(wrong)} with {place(wrong, permutation)}"
    if not sizes.moduli and declared.where == ALWAYS and not listed:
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
    if listed:
        rows = np.column_stack([np.broadcast_to(own, present.shape)[present] for own in elements])
        present[present.copy()] = ~listed.holds(rows, sizes)
        if present.any():
            return f"is not zero at {place(present)}, which is not on its list"
    return None
