"""One pool of threads, which take jobs from a list as they come free."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import TracebackType
from typing import TypeVar

T = TypeVar("T")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """The calling thread is worker 0, so that it is the one to see an interrupt."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(max(1, count - 1), "tcelang")

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._pool.shutdown()

    def each(self, jobs: Sequence[T], do: Callable[[T, int], None], alone: bool = False) -> None:
        """Call `do(job, worker)` for every job. The first error stops them all."""
        queue = deque(jobs)

        def drain(worker: int) -> None:
            try:
                while True:
                    try:
                        job = queue.popleft()
                    except IndexError:
                        return
                    do(job, worker)
            finally:
                queue.clear()

        others = [self._pool.submit(drain, n) for n in range(1, 1 if alone else min(self.count, len(jobs)))]
        try:
            drain(0)
        finally:
            for other in others:
                if not other.cancel():
                    other.result()
