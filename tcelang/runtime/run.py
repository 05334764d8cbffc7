"""One run of a plan, from inputs to a result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from numbers import Integral, Real
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from tcelang.errors import TceError
from tcelang.ir.terms import Tensor
from tcelang.planner.memory import DIIS_VECTORS
from tcelang.planner.ordering import ONE
from tcelang.planner.plan import Phase, Plan
from tcelang.runtime.executor import Executor
from tcelang.runtime.inputs import checked
from tcelang.runtime.observer import Observer
from tcelang.runtime.packing import pack, unpack
from tcelang.runtime.solver import Solve, Vectors, solve
from tcelang.runtime.workers import Workers

DEFAULT_TOL = 1e-7
DEFAULT_MAX_ITER = 100


class Result:
    """What a run found. Of an unknown that did not converge it holds the last value, and no more."""

    def __init__(
        self, plan: Plan, buffers: dict[Tensor, np.ndarray], reports: dict[str, float], solves: list[Solve]
    ) -> None:
        self._plan, self._buffers = plan, buffers
        self.reports = {r.label: reports[r.label] for r in plan.program.reports if r.label in reports}
        self.solves = tuple(solves)
        self.converged = all(one.converged for one in solves)

    def tensor(self, name: str) -> np.ndarray:
        """An unknown, or one of the outputs, as a dense array."""
        for tensor, parts in self._plan.parts.items():
            if tensor.name == name and all(part in self._plan.memory.results for part in parts):
                if not all(part in self._buffers for part in parts):
                    raise TceError(f"'{name}' was not computed, because a solve did not converge")
                return unpack(tensor, self._plan, self._buffers)
        raise TceError(f"{name!r} is not an unknown, and was not named in `outputs`")


class Run:
    """The memory of one run, with the inputs packed into it, so that the caller can let go of them."""

    def __init__(self, plan: Plan, executor: Executor, inputs: Mapping[str, Any]) -> None:
        self._plan, self._executor = plan, executor
        wanted = [declared for declared in plan.program.inputs if declared.tensor in plan.parts]
        sources = [
            np.eye(plan.sizes.size(d.tensor.spaces[0])) if d.is_identity else checked(d, inputs, plan.sizes)
            for d in wanted
        ]
        memory = plan.memory
        slabs = {slab.target for phase in plan.phases for stage in phase.stages for slab in stage.slabs}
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
        for declared, source in zip(wanted, sources):
            pack(declared.tensor, source, plan, self._buffers)
        self.phase_seconds: dict[Phase, float] = {}

    def complete(self, tol: float, max_iter: int, observer: Observer) -> Result:
        check_settings(tol, max_iter)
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
        return Result(plan, kept, reports, solves)

    def _evaluate(self, phase: Phase, workers: Workers, observer: Observer) -> None:
        for stage in phase.stages:
            self._executor.run(stage, self._buffers, workers, observer)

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
            if np.isfinite(residual).all() and np.isinf(step).any():
                raise TceError(f"the denominator of '{name.name}' is zero where its residual is not")
        return found

    def _require_finite(self, phase: Phase) -> None:
        outputs = _written(phase).intersection(self._plan.memory.results)
        for tensor in (*(report.tensor for report in phase.reports), *outputs):
            if not np.isfinite(self._buffers[tensor]).all():
                raise TceError(
                    f"{tensor.name} is not finite", hint="A denominator is zero, or a value overflows."
                )


def check_settings(tol: float, max_iter: int) -> None:
    if not (isinstance(tol, Real) and 0 < tol < math.inf):
        raise TceError(f"the tolerance must be a positive number, not {tol!r}")
    if not (isinstance(max_iter, Integral) and max_iter >= 1):
        raise TceError(f"the iteration limit must be a whole number, 1 or more, not {max_iter!r}")


def _written(phase: Phase) -> set[Tensor]:
    return {*(t for stage in phase.stages for t in stage.finished), *(e.unknown for e in phase.equations)}


def _aligned(length: int) -> np.ndarray:
    """Uninitialised memory that starts on a cache line."""
    memory = np.empty(length + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:length]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
