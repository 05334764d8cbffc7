"""One run of a plan, from inputs to a result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from numbers import Integral, Real
from time import perf_counter
from typing import Any

import numpy as np

from tcelang.errors import TceError
from tcelang.ir.terms import Tensor
from tcelang.planner.memory import DIIS_VECTORS
from tcelang.planner.ordering import ONE
from tcelang.planner.plan import Phase, Plan
from tcelang.runtime.backend import Buffers
from tcelang.runtime.blas import ONE_BLAS_THREAD
from tcelang.runtime.executor import Executor
from tcelang.runtime.observer import Observer
from tcelang.runtime.packing import Packed
from tcelang.runtime.ports import VALUE, Ports, require_names
from tcelang.runtime.result import Evaluation, Reports, Result
from tcelang.runtime.selection import Selection, Selections
from tcelang.runtime.solver import Solve, Vectors, solve
from tcelang.runtime.workers import Workers

DEFAULT_TOL = 1e-7
DEFAULT_MAX_ITER = 100
_TINY = 4096  # elements; BLAS starts no threads for so few


class Run:
    """The memory of one run, with the inputs packed into it, so that the caller can let go of them."""

    def __init__(
        self,
        plan: Plan,
        executor: Executor,
        inputs: Mapping[str, Any],
        guess: Mapping[str, Any] | None = None,
        ports: Ports | None = None,
    ) -> None:
        self._plan, self._executor, self._ports = plan, executor, ports or Ports(plan)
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
        self._ports.write_inputs(inputs, self._buffers)
        self._ports.write_guess({} if guess is None else guess, self._buffers)
        self._selections: Selections = {}
        self._reported: Reports = {}
        self._solves: list[Solve] = []
        self.phase_seconds: dict[Phase, float] = {}

    def complete(self, tol: float, max_iter: int, observer: Observer) -> Result:
        plan = self._plan
        count = self._advance(plan.phases, tol, max_iter, observer)
        unreached = {tensor for phase in plan.phases[count:] for tensor in _written(phase)}
        for phase in plan.phases[count : count + 1]:
            unreached.difference_update(equation.unknown for equation in phase.equations)
        kept = {tensor: self._buffers[tensor] for tensor in plan.memory.results if tensor not in unreached}
        selections = {tensor: own for tensor, own in self._selections.items() if tensor not in unreached}
        return Result(plan, self._ports, kept, selections, self._reported, self._solves)

    def stop_before(self, loop: Phase, tol: float, max_iter: int) -> None:
        """Run all that comes before a loop, so that `evaluate` can follow any number of times."""
        earlier = self._plan.phases[: self._plan.phases.index(loop)]
        if self._advance(earlier, tol, max_iter, Observer()) < len(earlier):
            names = ", ".join(self._solves[-1].unknowns)
            raise TceError(f"the solve for {names}, which comes before these equations, did not converge")

    def evaluate(self, loop: Phase, values: Mapping[str, Any] | None) -> Evaluation:
        """One pass through a loop at these values of its unknowns, or at zero."""
        names, ports, buffers = unknowns_of(loop, self._plan), self._ports, self._buffers
        if values is None:
            for equation in loop.equations:
                buffers[equation.unknown].fill(0)
        else:
            require_names(values, "values")
            if set(values) != set(names):
                raise TceError(f"these equations need values for {list(names)}, not for {list(values)}")
            for name in names:
                ports.write(ports.unknowns[name], values[name], VALUE, buffers)
        with self._working() as workers:
            self._evaluate(loop, workers, Observer())

        def packed(found: Buffers) -> dict[str, Packed]:
            storages = {name: ports.storage(ports.unknowns[name].tensor) for name in names}
            return {name: Packed(storage, storage.vector(found)) for name, storage in storages.items()}

        return Evaluation(
            packed({equation.unknown: buffers[equation.residual] for equation in loop.equations}),
            packed({equation.unknown: buffers[equation.step] for equation in loop.equations}),
            self._reported | self._reports(loop),
        )

    @contextmanager
    def _working(self) -> Iterator[Workers]:
        """Whatever error state the caller gave NumPy, what is not finite is found by looking for it."""
        blas = nullcontext() if self._plan.memory.arena < _TINY else ONE_BLAS_THREAD
        with Workers(self._executor.threads) as workers, blas, np.errstate(all="ignore"):
            yield workers

    def _advance(self, phases: Sequence[Phase], tol: float, max_iter: int, observer: Observer) -> int:
        """Run phases until a solve fails, and say how many were completed."""
        _check_settings(tol, max_iter)
        with self._working() as workers:
            for count, phase in enumerate(phases):
                start = perf_counter()
                if phase.equations:
                    self._solves.append(self._solve(phase, workers, tol, max_iter, observer))
                else:
                    self._evaluate(phase, workers, observer)
                self.phase_seconds[phase] = perf_counter() - start
                if self._solves and not self._solves[-1].converged:
                    return count
                self._require_finite(phase)
                self._reported |= self._reports(phase)
        return len(phases)

    def _evaluate(self, phase: Phase, workers: Workers, observer: Observer) -> None:
        plan, buffers = self._plan, self._buffers
        selections = {
            part: Selection(part, count, plan.sizes)
            for tensor, count in plan.largest.items()
            for part in _written(phase).intersection(plan.parts[tensor])
        }
        self._selections |= selections
        for stage in phase.stages:
            self._executor.run(stage, buffers, workers, observer, {} if plan.imaginary else selections)
        for part in selections if plan.imaginary else ():
            values = buffers[part].astype(complex)
            values.imag = buffers[plan.imaginary[part]]
            selections[part].offer(plan.layouts[part], values)

    def _reports(self, phase: Phase) -> Reports:
        parts: dict[str, list[float]] = {}
        for report in phase.reports:
            parts.setdefault(report.label, []).append(float(self._buffers[report.tensor].sum()))
        return {label: complex(*own) if self._plan.imaginary else own[0] for label, own in parts.items()}

    def _solve(self, phase: Phase, workers: Workers, tol: float, max_iter: int, observer: Observer) -> Solve:
        unknowns = [equation.unknown for equation in phase.equations]
        names = unknowns_of(phase, self._plan)
        observer.solve_begins(names, list(dict.fromkeys(report.label for report in phase.reports)))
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
        written = _written(phase)
        outputs = [tensor for tensor in self._plan.memory.results if tensor in written]
        for tensor in (*(report.tensor for report in phase.reports), *outputs):
            if not np.isfinite(self._buffers[tensor]).all():
                raise TceError(
                    f"{tensor.name} is not finite", hint="A denominator is zero, or a value overflows."
                )


def unknowns_of(phase: Phase, plan: Plan) -> tuple[str, ...]:
    """The names of the unknowns that a phase solves for, in the order of their declarations."""
    solved = {equation.unknown for equation in phase.equations}
    declared = (declaration.tensor for declaration in plan.program.unknowns)
    return tuple(tensor.name for tensor in declared if solved.intersection(plan.parts.get(tensor, ())))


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
