"""One run of a plan, from inputs to a result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from numbers import Integral, Real
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from tcelang.errors import TceError
from tcelang.ir.program import Declaration
from tcelang.ir.spaces import ALWAYS
from tcelang.ir.terms import Tensor
from tcelang.planner.memory import DIIS_VECTORS
from tcelang.planner.ordering import ONE
from tcelang.planner.plan import Phase, Plan
from tcelang.runtime.executor import Executor
from tcelang.runtime.inputs import Source, checked
from tcelang.runtime.observer import Observer
from tcelang.runtime.packing import pack
from tcelang.runtime.result import Result
from tcelang.runtime.selection import Selection, Selections
from tcelang.runtime.solver import Solve, Vectors, solve
from tcelang.runtime.workers import Workers

DEFAULT_TOL = 1e-7
DEFAULT_MAX_ITER = 100


class Run:
    """The memory of one run, with the inputs packed into it, so that the caller can let go of them."""

    def __init__(
        self,
        plan: Plan,
        executor: Executor,
        inputs: Mapping[str, Any],
        guess: Mapping[str, Any] | None = None,
    ) -> None:
        self._plan, self._executor = plan, executor
        sources = {d.tensor: _source(d, inputs, plan) for d in plan.program.inputs if d.tensor in plan.parts}
        sources |= _guesses(guess or {}, plan)
        memory, slabs = plan.memory, plan.slabs
        try:
            self._arena = _aligned(memory.arena)
            self._buffers = {tensor: np.zeros(plan.layouts[tensor].size) for tensor in memory.results}
        except MemoryError:
            raise TceError(
                f"there is no room for the {memory.peak_bytes / 1e9:.1f} GB that this job needs"
            ) from None
        for tensor, offset in memory.offsets.items():
            length = plan.layouts[tensor].size * (plan.threads if tensor in slabs else 1)
            self._buffers[tensor] = self._arena[offset : offset + length]
        if ONE in self._buffers:
            self._buffers[ONE].fill(1)
        for tensor, source in sources.items():
            pack(tensor, source, plan, self._buffers)
        self._selections: Selections = {}
        self.phase_seconds: dict[Phase, float] = {}

    def complete(self, tol: float, max_iter: int, observer: Observer) -> Result:
        _check_settings(tol, max_iter)
        plan = self._plan
        reports: dict[str, float] = {}
        solves: list[Solve] = []
        unreached = {tensor for phase in plan.phases for tensor in _written(phase)}
        # Our threads each call BLAS on small pieces; threads of its own would only spin against them.
        with Workers(self._executor.threads) as workers, _blas().limit(limits=1):
            for phase in plan.phases:
                start = perf_counter()
                if phase.equations:
                    solves.append(self._solve(phase, workers, tol, max_iter, observer))
                    unreached.difference_update(equation.unknown for equation in phase.equations)
                else:
                    self._evaluate(phase, workers, observer)
                self.phase_seconds[phase] = perf_counter() - start
                if solves and not solves[-1].converged:
                    break
                self._require_finite(phase)
                reports |= self._reports(phase)
                unreached -= _written(phase)
        kept = {tensor: self._buffers[tensor] for tensor in plan.memory.results if tensor not in unreached}
        selections = {tensor: own for tensor, own in self._selections.items() if tensor not in unreached}
        return Result(plan, kept, selections, reports, solves)

    def _evaluate(self, phase: Phase, workers: Workers, observer: Observer) -> None:
        plan = self._plan
        for tensor, count in plan.largest.items():
            parts = _written(phase).intersection(plan.parts[tensor])
            self._selections |= {part: Selection(part, count, plan.sizes) for part in parts}
        for stage in phase.stages:
            self._executor.run(stage, self._buffers, workers, observer, self._selections)

    def _reports(self, phase: Phase) -> dict[str, float]:
        return {report.label: float(self._buffers[report.tensor].sum()) for report in phase.reports}

    def _solve(self, phase: Phase, workers: Workers, tol: float, max_iter: int, observer: Observer) -> Solve:
        unknowns = [equation.unknown for equation in phase.equations]
        declared = (declaration.tensor for declaration in self._plan.program.unknowns)
        names = tuple(t.name for t in declared if set(self._plan.parts.get(t, ())).intersection(unknowns))
        observer.solve_begins(names, [report.label for report in phase.reports])
        vectors = [
            Vectors(*(self._buffers[t] for t in (e.unknown, e.residual, e.step))) for e in phase.equations
        ]
        found = solve(
            names,
            vectors,
            lambda: self._evaluate(phase, workers, observer),
            lambda number, norm, seconds: observer.iterated(number, self._reports(phase), norm, seconds),
            history=self._arena[self._plan.memory.history[phase]],
            depth=DIIS_VECTORS,
            workers=workers,
            tol=tol,
            max_iter=max_iter,
        )
        for name, (_, residual, step) in zip(unknowns, vectors) if not found.converged else ():
            if np.isfinite(residual).all() and not np.isfinite(step).all():
                raise TceError(f"the denominator of '{name.name}' is zero where its residual is not")
        return found

    def _require_finite(self, phase: Phase) -> None:
        outputs = _written(phase).intersection(self._plan.memory.results)
        for tensor in (*(report.tensor for report in phase.reports), *outputs):
            if not np.isfinite(self._buffers[tensor]).all():
                raise TceError(
                    f"{tensor.name} is not finite", hint="A denominator is zero, or a value overflows."
                )


def _source(declared: Declaration, inputs: Mapping[str, Any], plan: Plan) -> Source | None:
    """None for an input that is a list and no more."""
    tensor = declared.tensor
    if declared.is_identity:
        return np.eye(plan.sizes.size(tensor.spaces[0]))
    if tensor.name in inputs:
        return checked(declared, inputs[tensor.name], plan.sizes, plan.lists.get(tensor))
    if tensor in plan.lists and any(unknown.on == tensor for unknown in plan.program.unknowns):
        return None
    raise TceError(f"input '{tensor.name}' was not given", declared.origin)


def _guesses(guess: Mapping[str, Any], plan: Plan) -> dict[Tensor, Source]:
    """A guess is only a start, so what lies outside the unknown's charges, restriction or list is dropped."""
    unknowns = {d.tensor.name: d for d in plan.program.unknowns if d.tensor in plan.parts}
    found = {}
    for name, value in guess.items():
        if name not in unknowns:
            raise TceError(f"there is a guess for {name!r}, which is not an unknown")
        loose = replace(unknowns[name], where=ALWAYS, law=(0,) * unknowns[name].tensor.rank)
        found[loose.tensor] = checked(loose, value, plan.sizes, role="the guess for")
    return found


def _check_settings(tol: float, max_iter: int) -> None:
    if not (isinstance(tol, Real) and 0 < tol < math.inf):
        raise TceError(f"the tolerance must be a positive number, not {tol!r}")
    if not (isinstance(max_iter, Integral) and max_iter >= 1):
        raise TceError(f"the iteration limit must be a whole number, 1 or more, not {max_iter!r}")


def _written(phase: Phase) -> set[Tensor]:
    slabs = (slab.target for stage in phase.stages for slab in stage.slabs)
    finished = (tensor for stage in phase.stages for tensor in stage.finished)
    return {*slabs, *finished, *(equation.unknown for equation in phase.equations)}


def _aligned(length: int) -> np.ndarray:
    """Uninitialised memory that starts on a cache line."""
    memory = np.empty(length + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:length]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
