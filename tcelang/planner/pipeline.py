"""The whole planner, a call for each pass."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from tcelang.ir.conservation import conservation_laws
from tcelang.ir.program import Program
from tcelang.ir.terms import Tensor
from tcelang.planner.fusion import Fuser
from tcelang.planner.hoisting import Section, hoist, inline, sections
from tcelang.planner.layout import Layout
from tcelang.planner.memory import place
from tcelang.planner.ordering import order
from tcelang.planner.plan import Phase, Plan
from tcelang.planner.restrictions import Masks, restrict, supports
from tcelang.planner.sizes import Sizes
from tcelang.planner.splitting import split
from tcelang.planner.stages import Stager
from tcelang.planner.views import Views


def make_plan(source: Program, sizes: Sizes, outputs: Sequence[Tensor], threads: int) -> Plan:
    program, parts = split(source, outputs, sizes)
    unknowns = [equation.unknown for equation in program.equations]
    results = list(dict.fromkeys((*unknowns, *(part for tensor in outputs for part in parts[tensor]))))
    pinned = {*results, *(report.tensor for report in program.reports)}
    pinned |= {tensor for equation in program.equations for tensor in (equation.residual, equation.step)}

    program = order(program, sizes, supports(program, sizes))
    program = hoist(inline(program, pinned))
    program, masks = restrict(program, pinned, sizes)
    laws = _laws(program, sizes)
    views = Views(program, pinned, sizes)
    stager = Stager(views, laws, masks, sizes)
    phases = _phases(sections(program, results, sizes), pinned, views, stager, sizes)
    layouts = _layouts(phases, results, laws, masks, sizes)
    memory = place(phases, layouts, [declared.tensor for declared in program.inputs], results, threads)
    return Plan(source, sizes, threads, parts, layouts, phases, memory)


def _laws(program: Program, sizes: Sizes) -> dict[Tensor, np.ndarray]:
    """For each tensor, the weight of each slot in each factor of the charge group."""
    found = {modulus: conservation_laws(program, modulus) for modulus in set(sizes.moduli)}
    return {
        t: np.array([found[modulus][t] for modulus in sizes.moduli], dtype=np.int64)
        .reshape(len(sizes.moduli), t.rank)
        .T
        for t in program.tensors
    }


def _phases(
    parts: Sequence[Section], pinned: Collection[Tensor], views: Views, stager: Stager, sizes: Sizes
) -> tuple[Phase, ...]:
    kept = set(pinned)
    phases = []
    for section in reversed(parts):
        stored = [definition for definition in section.definitions if definition.tensor not in views]
        stages = stager.stages(Fuser(views, sizes).fuse(stored, kept))
        phases.append(Phase(tuple(stages), section.equations, section.reports))
        kept.update(view.tensor for definition in stored for view in views.in_definition(definition))
    return tuple(phase for phase in reversed(phases) if phase.stages)


def _layouts(
    phases: Sequence[Phase],
    results: Sequence[Tensor],
    laws: dict[Tensor, np.ndarray],
    masks: Masks,
    sizes: Sizes,
) -> dict[Tensor, Layout]:
    stages = [stage for phase in phases for stage in phase.stages]
    slabs = [assignment.target for stage in stages for assignment in stage.slabs]
    read = (tensor for stage in stages for planned in stage.steps for tensor in planned.step.tensors)
    shared: dict[object, Layout] = {}
    layouts = {}
    for tensor in dict.fromkeys((*results, *(t for stage in stages for t in stage.finished), *slabs, *read)):
        key = tensor.spaces, tensor.group, laws[tensor].tobytes(), masks[tensor].tobytes(), tensor in slabs
        if key not in shared:
            shared[key] = Layout(tensor, laws[tensor], masks[tensor], sizes, tensor in slabs)
        layouts[tensor] = shared[key]
    return layouts
