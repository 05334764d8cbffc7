"""Holding the whole process, and not only its tensors, to a limit on memory."""

from __future__ import annotations

import os
import tempfile
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from tcelang.cli.terminal import amount
from tcelang.errors import TceError
from tcelang.planner.memory import MAPPED_BYTES
from tcelang.planner.plan import Plan
from tcelang.planner.resources import Resources
from tcelang.runtime.scratch import require_room
from tcelang.runtime.store import Scratch
from tcelang.runtime.team import Team
from tcelang.runtime.workers import available_cores

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_OWN_SHARE = 0.9  # of the machine; the system needs the rest
# In bytes.
_LIBRARIES = 250_000_000  # Python, PySCF and Numba, before there is any tensor
_THREAD = 10_000_000


def usable_memory() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for file in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(Path(file).read_text()))
    return int(_OWN_SHARE * min(limits))


class Budget:
    """For each process. All take the least that any has, so that they make the same plan."""

    def __init__(self, options: Namespace, team: Team) -> None:
        self._options, self._team = options, team
        cores = min(available_cores(), max(1, (os.cpu_count() or 1) // team.neighbours))
        self.threads = team.least(options.threads or cores)
        self.limit = team.least(
            usable_memory() // team.neighbours if options.max_memory is None else options.max_memory
        )
        self._overhead = _LIBRARIES + self.threads * _THREAD

    @property
    def scratch(self) -> Scratch:
        return Scratch(Path(self._options.scratch or tempfile.gettempdir()), self.limit - MAPPED_BYTES // 2)

    def resources(self, held: int) -> Resources:
        """`held` bytes are taken by something else all through the run."""
        return Resources(
            self.threads, self._options.diis, self._team.size, self.limit - self._overhead - held
        )

    def peak(self, plan: Plan, held: int, loading: int, writing: int) -> int:
        """While the inputs are read, nothing else has been touched yet."""
        inputs = sum(8 * plan.layouts[t].size for t in plan.memory.inputs if t not in plan.memory.on_disk)
        return (
            self._overhead
            + held
            + max(plan.memory.peak_bytes, max(loading + inputs, writing) + plan.memory.table_bytes)
        )

    def require_fit(self, plan: Plan, peak: int) -> None:
        disk = plan.memory.disk_bytes
        if peak > self.limit:
            needs = f"{amount(peak, 'B')} of memory" + f" and {amount(disk, 'B')} of scratch files" * bool(
                disk
            )
            each = " in each process" * (self._team.size > 1)
            cause = f"this job needs at least {needs}{each}, and may use {amount(self.limit, 'B')} of memory"
            raise TceError(cause, hint="`tcelang plan` shows the largest tensors.")
        if disk:
            require_room(self.scratch.folder, disk * self._team.neighbours)
