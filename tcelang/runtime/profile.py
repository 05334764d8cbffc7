"""Where the time of a run goes."""

from __future__ import annotations

import threading
from collections import Counter, defaultdict
from time import perf_counter
from typing import NamedTuple

import numpy as np

from tcelang.errors import Origin
from tcelang.planner.plan import PlannedStep, Stage
from tcelang.runtime.backend import Backend, Buffers, Kernel


class Line(NamedTuple):
    origin: Origin
    seconds: float
    flops: float


class Profile:
    """`stages` has the time on the clock, and `steps` the sum over the threads."""

    def __init__(self) -> None:
        self.stages: dict[Stage, float] = defaultdict(float)
        self.steps: dict[PlannedStep, float] = defaultdict(float)
        self._tasks: Counter[PlannedStep] = Counter()
        self._lock, self._threads = threading.Lock(), 1
        self._clocks: list[np.ndarray | None] = []

    def watch(self, backend: Backend, threads: int) -> None:
        """A backend may have `ticks`: the time that it has spent multiplying, and in all its kernels."""
        self._threads = threads
        self._clocks.append(getattr(backend, "ticks", None))

    def multiplying_seconds(self) -> float | None:
        multiplying, total = sum((own for own in self._clocks if own is not None), np.zeros(2))
        return multiplying / total * sum(self.steps.values()) / self._threads if total else None

    def timed(self, planned: PlannedStep, kernel: Kernel) -> Kernel:
        def run(first: int, end: int, buffers: Buffers) -> None:
            start = perf_counter()
            kernel(first, end, buffers)
            seconds = perf_counter() - start
            with self._lock:
                self.steps[planned] += seconds
                self._tasks[planned] += end - first

        return run

    def lines(self) -> list[Line]:
        """The slowest first. Products that are joined in one step share it by the length of their sums."""
        found: dict[tuple[str, int], Line] = {}
        for planned, seconds in self.steps.items():
            flops = planned.flops * self._tasks[planned] / planned.bounds[-1]
            depths = [max(1, int(product.summed.extent.sum())) for product in planned.step.products]
            for product, depth in zip(planned.mapping.products, depths):
                origin, share = product.origin, depth / sum(depths)
                known = found.get((origin.file, origin.line), Line(origin, 0, 0))
                found[origin.file, origin.line] = Line(
                    origin, known.seconds + share * seconds / self._threads, known.flops + share * flops
                )
        return sorted(found.values(), key=lambda line: -line.seconds)
