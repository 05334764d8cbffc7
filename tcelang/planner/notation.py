"""Writing a mapping with the program's own index letters, for the printed plan."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, count

from tcelang.ir.program import SpaceDeclaration
from tcelang.ir.spaces import Space
from tcelang.ir.terms import Factor
from tcelang.planner.mapping import Mapping
from tcelang.planner.plan import Operation
from tcelang.planner.views import Views

Names = dict[str, tuple[str, ...]]
"""The index names of each base space."""


def index_names(declarations: Sequence[SpaceDeclaration]) -> Names:
    return {d.space.name: d.indices or (d.space.name,) for d in declarations if d.is_base}


def scaling(mapping: Mapping) -> tuple[str, ...]:
    """The base space of each nested loop of the deepest product."""
    summed = max((product.summed.spaces for product in mapping.products), key=len)
    return tuple(
        sorted(
            s.base for s in (*mapping.batch.spaces, *mapping.rows.spaces, *mapping.columns.spaces, *summed)
        )
    )


def describe(mapping: Mapping, views: Views, names: Names) -> str:
    """Such as `r[a,b,i,j] += w[a,m,i,e] t[e,b,m,j] as (i a | j b | m e)`: rows, columns, summed."""
    first = mapping.products[0]
    dimensions = (mapping.batch, mapping.rows, mapping.columns, first.summed)
    letters = _letters([space for dimension in dimensions for space in dimension.spaces], names)

    def written(factor: Factor) -> str:
        found = views.of(factor)
        name, indices = factor.tensor.name, factor.indices
        if name.startswith("copies(") and found:
            name, indices = found[0].tensor.name, found[0].indices
        text = f"{name}[{','.join(letters[v] for v in indices)}]" if indices else name
        return ("/ " if factor.divisor else "") + text + (f"<{len(found)} views>" if len(found) > 1 else "")

    remaining = iter(letters)
    batch, *matrix = (" ".join(next(remaining) for _ in dimension.spaces) for dimension in dimensions)
    target = mapping.targets[0]
    words = [written(Factor(target.tensor, target.indices))]
    words += [f"<{len(mapping.targets)} views>"] * (len(mapping.targets) > 1)
    words += ["+=", *map(written, first.factors)]
    words += [f"+ {len(mapping.products) - 1} joined"] * (len(mapping.products) > 1)
    words += [f"as ({' | '.join(matrix)})"] * (mapping.operation == Operation.MATMUL)
    words += [f"for each {batch}"] * bool(batch)
    return " ".join(words)


def _letters(spaces: Sequence[Space], names: Names) -> list[str]:
    supplies = {base: chain(own, map(f"{own[0]}{{}}".format, count(2))) for base, own in names.items()}
    return [next(supplies[space.base]) for space in spaces]
