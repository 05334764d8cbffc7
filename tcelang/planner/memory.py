"""Giving each tensor a place in one arena, which it holds from its first write to its last read."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from tcelang.ir.terms import Tensor
from tcelang.planner.layout import Layout
from tcelang.planner.plan import Memory, Phase

DIIS_VECTORS = 8
_ALIGNMENT = 8


def place(
    phases: Sequence[Phase],
    layouts: dict[Tensor, Layout],
    inputs: Collection[Tensor],
    results: Sequence[Tensor],
    threads: int,
) -> Memory:
    """Reusing the arena also saves the page faults of fresh memory, which cost more than most steps."""
    lives: dict[Tensor | Phase, list[int]] = {tensor: [0, 0] for tensor in inputs if tensor in layouts}
    lengths: dict[Tensor | Phase, int] = {tensor: layout.size for tensor, layout in layouts.items()}
    now = 0
    for phase in phases:
        begin = now + 1
        for now, stage in enumerate(phase.stages, begin):
            slabs = [assignment.target for assignment in stage.slabs]
            lengths |= {slab: threads * layouts[slab].size for slab in slabs}
            read = (tensor for planned in stage.steps for tensor in planned.step.tensors)
            for tensor in (*stage.zeroed, *stage.finished, *slabs, *read):
                lives.setdefault(tensor, [now, now])[1] = now
        now += 1  # the moment at which the solver acts and reports are read
        last_read = [
            *(r.tensor for r in phase.reports),
            *(t for e in phase.equations for t in (e.residual, e.step)),
        ]
        for tensor in last_read:
            lives[tensor][1] = now
        if phase.equations:
            for life in lives.values():
                if life[0] < begin <= life[1]:  # the next iteration reads it again
                    life[1] = now
            lives[phase] = [begin, now]
            lengths[phase] = 2 * DIIS_VECTORS * sum(layouts[e.unknown].size for e in phase.equations)

    offsets: dict[Tensor | Phase, int] = {}
    for item in sorted((item for item in lives if item not in results), key=lambda item: -lengths[item]):
        first, last = lives[item]
        rivals = [other for other in offsets if lives[other][0] <= last and first <= lives[other][1]]
        offset = 0
        for other in sorted(rivals, key=offsets.__getitem__):
            if offset + lengths[item] <= offsets[other]:
                break
            offset = max(offset, -(-(offsets[other] + lengths[other]) // _ALIGNMENT) * _ALIGNMENT)
        offsets[item] = offset
    arena = max((offset + lengths[item] for item, offset in offsets.items()), default=0)
    return Memory(
        arena,
        {item: offset for item, offset in offsets.items() if isinstance(item, Tensor)},
        tuple(tensor for tensor in inputs if tensor in layouts),
        tuple(results),
        {item: slice(at, at + lengths[item]) for item, at in offsets.items() if isinstance(item, Phase)},
        8 * (arena + sum(lengths[tensor] for tensor in results)) + _table_bytes(phases, layouts),
    )


def _table_bytes(phases: Sequence[Phase], layouts: dict[Tensor, Layout]) -> int:
    """The plan's own tables, and as much again for a backend's copy."""
    tables = [table for layout in set(layouts.values()) for table in (layout.outer, layout.inner)]
    for step in (planned.step for phase in phases for stage in phase.stages for planned in stage.steps):
        tables += [step.tasks, *step.rows, *step.columns, *(own for p in step.products for own in p.summed)]
    return 2 * sum(table.nbytes for table in tables)
