"""The Python side of the compiled backend: tables, each thread's working space, and the first compilation."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numba import typeof, types
from numba.core import event

from tcelang.ir.terms import Tensor
from tcelang.planner.layout import Blocks, Layout
from tcelang.planner.mapping import Operation
from tcelang.planner.plan import Step
from tcelang.runtime.backend import Buffers, Kernel

from . import kernels
from .blocks import EXTENT, VARIABLE
from .panels import LOCKS, Scratch
from .tables import storage_tables, work_tables

_PADDING = 16  # the most that a kernel adds to the length of a row


class _Workspace(threading.local):
    """What each thread has for itself. It grows to fit the largest step."""

    def __init__(self, locks: int) -> None:
        self._locks = locks
        self._scratch = self._new_scratch(0)
        self._memory, self._address = np.zeros(0), 0

    def _new_scratch(self, count: int) -> Scratch:
        return Scratch(
            np.zeros(count, np.int64), np.zeros(count, VARIABLE), np.zeros(count, EXTENT), self._locks
        )

    def scratch(self, buffers: list[np.ndarray], variables: int) -> Scratch:
        if max(len(buffers), variables + 1) > len(self._scratch.addresses):
            self._scratch = self._new_scratch(max(len(buffers), variables + 1))
        self._scratch.addresses[: len(buffers)] = [buffer.ctypes.data for buffer in buffers]
        return self._scratch

    def reserve(self, length: int) -> int:
        """The address of that many elements, on a cache line."""
        if length + 8 > len(self._memory):
            # NumPy asks for huge pages from 4 MB on, and panels need them.
            self._memory = np.zeros(max(2 * length + 8, 1 << 20))
            self._address = -(-self._memory.ctypes.data // 64) * 64
        return self._address


class _Announcer(event.Listener):
    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce: Callable[[str], None] | None = announce

    def on_start(self, _: Any) -> None:
        if self._announce:
            self._announce("Compiling the kernels. This is done once; later runs load them from a cache.")
            self._announce = None

    def on_end(self, _: Any) -> None:
        pass


class NumbaBackend:
    threaded = True

    def __init__(self, layouts: Mapping[Tensor, Layout], announce: Callable[[str], None]) -> None:
        self._numbers = {layout: n for n, layout in enumerate(dict.fromkeys(layouts.values()))}
        self._layouts = {tensor: (self._numbers[layout], layout) for tensor, layout in layouts.items()}
        self._storage = storage_tables(self._numbers)
        self._locks = np.zeros(8 * LOCKS, np.int64)
        self._workspace = _Workspace(self._locks.ctypes.data)
        self._announcer = _Announcer(announce)
        vector, matrix, number = types.int64[::1], types.int64[:, ::1], types.int64
        self._common = typeof(self._storage), typeof(self._workspace.scratch([], 0))
        self._symmetrise = self._compiled(
            kernels.symmetrise, *self._common, number, vector, matrix, vector, number
        )
        self._run_tasks: Callable[..., None] | None = None

    def _compiled(self, kernel: Any, *signature: Any) -> Callable[..., None]:
        """The machine code itself, which spares each call the typing of some thirty tables."""
        with event.install_listener("numba:compile", self._announcer):
            return kernel.compile(signature)

    def prepare(self, step: Step) -> Kernel:
        work, tensors = work_tables(step, self._layouts), step.tensors
        if self._run_tasks is None:
            panels, number = typeof(kernels.Panels(0, 0, 0, 0)), types.int64
            self._run_tasks = self._compiled(
                kernels.run_tasks, *self._common, typeof(work), panels, number, number
            )
        run_tasks, variables = self._run_tasks, int(work.dimensions["variable_end"].max())
        left, right, result, depth = _panel_lengths(step)

        def run(first: int, end: int, buffers: Buffers) -> None:
            scratch = self._workspace.scratch([buffers[tensor] for tensor in tensors], variables)
            address = self._workspace.reserve(left + right + result)
            panels = kernels.Panels(address, address + 8 * left, address + 8 * (left + right), depth)
            run_tasks(self._storage, scratch, work, panels, first, end)

        return run

    def symmetrise(self, layout: Layout, blocks: Blocks, buffer: np.ndarray) -> None:
        if len(blocks.offset):
            scratch = self._workspace.scratch([buffer], len(layout.order))
            copy = self._workspace.reserve(int(blocks.size.prod(axis=1).max()))
            tables = (
                np.ascontiguousarray(column, np.int64)
                for column in (blocks.offset, blocks.size, blocks.stabiliser)
            )
            self._symmetrise(self._storage, scratch, self._numbers[layout], *tables, copy)


def _panel_lengths(step: Step) -> tuple[int, int, int, int]:
    """The elements in the left, right and result panels, and the rows that the first two hold."""
    height, width = int(step.tasks["height"].max()), int(step.tasks["width"].max())
    if step.operation != Operation.MATMUL:
        length = -(-int((step.tasks["height"] * step.tasks["width"]).max()) // 8) * 8
        return 0, length, length, 0
    depth = max(int(step.links["depth"].max()), min(int(step.tasks["depth"].max()), step.depth))
    left, right = ((side + _PADDING) // 8 * 8 if height * width > 1 else 1 for side in (height, width))
    return -(-depth * left // 8) * 8, -(-depth * right // 8) * 8, height * right, depth
