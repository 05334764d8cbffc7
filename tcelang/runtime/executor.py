"""Running the stages of a plan on a backend."""

from __future__ import annotations

from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from tcelang.errors import TceError
from tcelang.ir.cost import READ
from tcelang.ir.terms import Tensor
from tcelang.planner import costs
from tcelang.planner.layout import Blocks
from tcelang.planner.lists import ListLayout
from tcelang.planner.plan import Assignment, Plan, Stage
from tcelang.runtime.backend import Backend, Buffers, Kernel
from tcelang.runtime.observer import Observer
from tcelang.runtime.selection import Selections
from tcelang.runtime.workers import Workers

# In estimated seconds.
_WORTH_SHARING = 3e-4  # waking a thread costs a good part of this
_LONGEST_JOB = 0.05  # short enough for an interrupt and a progress bar


class _Job(NamedTuple):
    kernel: Kernel
    first: int
    end: int


class Executor:
    """Holds the kernels and job lists of a plan, which last from run to run."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        if plan.lists and not backend.holds_lists:
            name = next(iter(plan.lists)).name
            raise TceError(
                f"'{name}' is a list of elements, which this backend cannot hold",
                hint="Use the `sparse` backend.",
            )
        self._plan, self._backend = plan, backend
        self.threads = plan.threads if backend.threaded else 1
        stages = plan.stages
        self._kernels = {
            planned: backend.prepare(planned.step) for stage in stages for planned in stage.steps
        }
        self._seconds = {
            stage: sum(float(planned.seconds.sum()) for planned in stage.steps) for stage in stages
        }
        self._jobs = {stage: self._cut(stage) for stage in stages if stage.tuples is None}
        self._symmetric = {t: self._symmetric_jobs(t) for stage in stages for t in stage.finished}

    def run(
        self, stage: Stage, buffers: Buffers, workers: Workers, observer: Observer, selections: Selections
    ) -> None:
        for tensor in stage.zeroed:
            _zero(buffers[tensor], workers)
        name = ", ".join(assignment.target.name for assignment in stage.sums)
        alone = self._seconds[stage] < _WORTH_SHARING
        finished = count(1)
        observer.progressed(name, 0)
        if stage.tuples is None:
            jobs = self._jobs[stage]

            def do(job: _Job, _: int) -> None:
                job.kernel(job.first, job.end, buffers)
                observer.progressed(name, next(finished) / len(jobs))

            workers.each(jobs, do, alone)
        else:
            tuples = stage.tuples

            def turn(number: int, worker: int) -> None:
                self._turn(stage, number, tuples[number].tolist(), buffers, worker, selections)
                observer.progressed(name, next(finished) / len(tuples))

            workers.each(self._dearest_first(stage, len(tuples)), turn, alone)
        for tensor in stage.finished:
            self._finish(tensor, buffers[tensor], workers)
            if tensor in selections:
                selections[tensor].offer(self._plan.layouts[tensor], buffers[tensor])

    def _finish(self, tensor: Tensor, buffer: np.ndarray, workers: Workers) -> None:
        layout = self._plan.layouts[tensor]
        if isinstance(layout, ListLayout):
            layout.symmetrise(buffer)
        workers.each(
            self._symmetric[tensor], lambda blocks, _: self._backend.symmetrise(layout, blocks, buffer)
        )

    def _turn(
        self,
        stage: Stage,
        number: int,
        labels: list[int],
        buffers: Buffers,
        worker: int,
        selections: Selections,
    ) -> None:
        """One label tuple of a fused loop, on this worker's own copies of the slabs."""
        layouts = self._plan.layouts
        slabs = {
            slab.target: buffers[slab.target].reshape(self._plan.threads, -1)[worker] for slab in stage.slabs
        }
        own = {**buffers, **slabs}

        def add(assignment: Assignment) -> None:
            for planned in assignment.steps:
                first, end = planned.bounds[number : number + 2].tolist()
                if end > first:
                    self._kernels[planned](first, end, own)

        for slab in stage.slabs:
            layout, buffer = layouts[slab.target], slabs[slab.target]
            body = layout.body(labels)
            buffer[: layout.body_size(body)] = 0
            add(slab)
            self._backend.symmetrise(layout, layout.symmetric_blocks(body), buffer)
            if slab.target in selections:
                selections[slab.target].offer(layout, buffer[: layout.body_size(body)], body)
        for assignment in stage.sums:
            add(assignment)

    @staticmethod
    def _dearest_first(stage: Stage, tuples: int) -> list[int]:
        seconds = sum((planned.seconds for planned in stage.steps), np.zeros(tuples))
        return np.argsort(-seconds, kind="stable").tolist()

    def _job_length(self, seconds: float) -> float:
        return min(_LONGEST_JOB, max(_WORTH_SHARING, seconds / (12 * self.threads)))

    def _cut(self, stage: Stage) -> list[_Job]:
        length = self._job_length(self._seconds[stage])
        jobs = []
        for planned in sorted(stage.steps, key=lambda planned: -planned.seconds.sum()):
            jobs += [
                _Job(self._kernels[planned], *job) for job in _ranges(planned.seconds, planned.bounds, length)
            ]
        return jobs

    def _symmetric_jobs(self, tensor: Tensor) -> list[Blocks]:
        layout = self._plan.layouts[tensor]
        if isinstance(layout, ListLayout):
            return []
        blocks = layout.symmetric_blocks()
        seconds = layout.stabiliser_orders[blocks.stabiliser] * (
            blocks.size.prod(axis=1) * READ + costs.BLOCK
        )
        jobs = _ranges(seconds, np.arange(len(seconds) + 1), self._job_length(seconds.sum()))
        return [blocks.take(slice(*job)) for job in jobs]


def _ranges(seconds: np.ndarray, bounds: np.ndarray, length: float) -> list[tuple[int, int]]:
    """Ranges of items that take about `length` each. The run from `bounds[n]` takes `seconds[n]`."""
    elapsed = np.concatenate([[0], np.cumsum(seconds)])
    cuts = np.interp(np.linspace(0, elapsed[-1], round(elapsed[-1] / length) + 1)[1:-1], elapsed, bounds)
    return list(pairwise(sorted({0, *map(round, cuts.tolist()), int(bounds[-1])})))


def _zero(buffer: np.ndarray, workers: Workers) -> None:
    if len(buffer) * READ < _WORTH_SHARING:
        buffer.fill(0)
    else:
        workers.each(np.array_split(buffer, workers.count), lambda part, _: part.fill(0))
