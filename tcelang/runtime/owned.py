"""Tensors of which each process holds a part, and the exchanges that let it work on the rest."""

from __future__ import annotations

import mmap
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tcelang.ir.terms import Tensor
from tcelang.planner.hunks import Hunks
from tcelang.planner.jobs import Job, Round
from tcelang.runtime.team import Parcel, Team

_PAGE = mmap.PAGESIZE // 8  # elements
_HUGE_PAGE = 1 << 18

Stretch = tuple[int, slice]
"""A rank, and a part of a buffer."""


class Trade(NamedTuple):
    """The parts of a tensor that this process borrows in one round, and those that it lends."""

    tensor: Tensor
    borrowed: list[Stretch]
    lent: list[Stretch]


class Turn(NamedTuple):
    jobs: list[Job]
    trades: list[Trade]


def agreed_turns(rounds: Sequence[Round], hunks: Mapping[Tensor, Hunks], team: Team) -> list[Turn]:
    """Tell the others what each round borrows. All get as many turns as the one with most rounds."""
    count = -team.least(-len(rounds)) if hunks else len(rounds)
    turns = [Turn(rounds[n].jobs if n < len(rounds) else [], []) for n in range(count)]
    for tensor, own in hunks.items():
        wanted = np.array([r.borrowed[tensor] for r in rounds], np.uint8).reshape(len(rounds), len(own.owner))
        for rank, rows in enumerate(team.gathered(wanted)):
            for turn, row in zip(turns, rows):
                if rank == team.rank:
                    borrowed = [(r, part) for r in range(team.size) for part in _stretches(row, own, r)]
                    turn.trades.append(Trade(tensor, borrowed, []))
                else:
                    turn.trades.append(
                        Trade(tensor, [], [(rank, p) for p in _stretches(row, own, team.rank)])
                    )
    return turns


def _stretches(chosen: np.ndarray, hunks: Hunks, owner: int) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(chosen * (hunks.owner == owner), prepend=0, append=0))
    return (slice(*pair) for pair in hunks.bounds[edges].reshape(-1, 2).tolist())


class Owned:
    """A buffer of full length, as the kernels expect. Only the pages that are owned or borrowed take memory.

    Between rounds it is zero outside `own`, so that it can collect what is to be added to others' hunks.
    """

    def __init__(self, hunks: Hunks, rank: int, window: int) -> None:
        self.hunks, self.own, length = hunks, hunks.owned(rank), int(hunks.bounds[-1])
        self._map = mmap.mmap(-1, 8 * length, mmap.MAP_PRIVATE)
        if sys.platform == "linux" and (length <= window or hunks.lengths.mean() > _HUGE_PAGE):
            self._map.madvise(mmap.MADV_HUGEPAGE)
        self.buffer = np.frombuffer(self._map)

    def give_back(self) -> None:
        self._clear(0, self.own.start)
        self._clear(self.own.stop, len(self.buffer))

    def discard(self) -> None:
        self._clear(0, len(self.buffer))

    def _clear(self, first: int, end: int) -> None:
        low, high = -(-first // _PAGE) * _PAGE, end // _PAGE * _PAGE
        # Only Linux promises zeros in place of pages that are given up.
        if sys.platform == "linux" and high > low:
            self._map.madvise(mmap.MADV_DONTNEED, 8 * low, 8 * (high - low))
            self.buffer[first:low] = self.buffer[high:end] = 0
        else:
            self.buffer[first:end] = 0


def parcels(trades: Sequence[Trade], owned: Mapping[Tensor, Owned]) -> tuple[list[Parcel], list[Parcel]]:
    """The memory that is borrowed, and the memory that is lent."""
    return (
        [(rank, owned[t.tensor].buffer[part]) for t in trades for rank, part in t.borrowed],
        [(rank, owned[t.tensor].buffer[part]) for t in trades for rank, part in t.lent],
    )
