"""How a run tells its caller what it is doing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence


class Observer:
    """Ignores everything; a caller overrides what it wants to show."""

    def announce(self, message: str) -> None:
        """A wait is ahead."""

    def solve_begins(self, unknowns: Sequence[str], labels: Sequence[str]) -> None:
        """`labels` are the reports that each iteration gives."""

    def iterated(self, number: int, reports: Mapping[str, float], residual: float, seconds: float) -> None:
        """An iteration has ended."""

    def progressed(self, name: str, share: float) -> None:
        """This share of the stage that computes `name` is done, from 0 to 1. Any thread may call."""
