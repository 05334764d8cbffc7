"""Holding the whole process, and not only its tensors, to a limit on memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from tcelang.cli.budget import Budget
from tcelang.cli.outputs import writing_bytes
from tcelang.cli.problem import Problem
from tcelang.cli.terminal import amount
from tcelang.errors import TceError
from tcelang.ir.program import Program
from tcelang.ir.terms import Tensor
from tcelang.planner.plan import Plan
from tcelang.planner.resources import Resources
from tcelang.runtime.backend import Backend
from tcelang.runtime.scratch import require_room

# In bytes.
_LIBRARIES = 250_000_000  # Python, PySCF and Numba, before there is any tensor
_THREAD = 10_000_000


class Needs(NamedTuple):
    memory: int
    disk: int


class Ledger:
    def __init__(
        self,
        budget: Budget,
        problem: Problem,
        backend: type[Backend],
        program: Program,
        outputs: Sequence[Tensor],
    ) -> None:
        self._budget, self._problem, self._program, self._outputs = budget, problem, program, outputs
        self._overhead = _LIBRARIES + budget.threads * _THREAD

    @property
    def room(self) -> int:
        return self._budget.limit - self._overhead - self._problem.held_bytes()

    def admit(self, only_to_plan: bool) -> None:
        """Refuse what cannot fit, whatever the problem turns out to be."""
        if not only_to_plan:
            self._require(Needs(self._budget.limit - self.room, 0))

    def fitted(self, plan_with: Callable[[Resources], Plan]) -> Plan:
        return plan_with(self._budget.resources(self.room))

    def loading_room(self, plan: Plan, guess: Mapping[str, Any]) -> int:
        return self.room - plan.memory.table_bytes

    def needs(self, plan: Plan) -> Needs:
        """While the inputs are read, nothing else has been touched yet."""
        memory = plan.memory
        inputs = sum(8 * plan.layouts[t].size for t in memory.inputs if t not in memory.on_disk)
        writing = writing_bytes(list(self._outputs), plan) if plan.program is self._program else 0
        ends = max(self._problem.loading_bytes() + inputs, writing) + memory.table_bytes
        return Needs(self._budget.limit - self.room + max(memory.peak_bytes, ends), memory.disk_bytes)

    def described(self, plan: Plan) -> str:
        memory, disk = self.needs(plan)
        files = f", and {amount(disk, 'B')} in {self._budget.scratch.folder}" * bool(disk)
        return f"about {amount(memory, 'B')}{files}"

    def require_fit(self, plan: Plan) -> None:
        self._require(self.needs(plan))

    def _require(self, needs: Needs) -> None:
        budget = self._budget
        if needs.memory > budget.limit:
            files = f" and {amount(needs.disk, 'B')} of scratch files" * bool(needs.disk)
            each = " in each process" * (budget.team.size > 1)
            cause = f"this job needs at least {amount(needs.memory, 'B')} of memory{files}{each}"
            hint = "`tcelang plan` shows the largest tensors."
            raise TceError(f"{cause}, and may use {amount(budget.limit, 'B')} of memory", hint=hint)
        if needs.disk:
            require_room(budget.scratch.folder, needs.disk * budget.team.neighbours)
