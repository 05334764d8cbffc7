"""Quasi-Newton iterations with DIIS."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from time import perf_counter
from typing import NamedTuple, Protocol

import numpy as np

from tcelang.errors import TceError
from tcelang.runtime.diis import History, weights
from tcelang.runtime.scratch import ScratchFile
from tcelang.runtime.team import Team
from tcelang.runtime.workers import Workers

DEFAULT_TOL = 1e-7
DEFAULT_MAX_ITER = 100

_PIECE = 1 << 15  # elements; a piece of one vector stays in cache while the history streams past
_JOB = 16 * _PIECE
_RUNAWAY = 1e6  # times the first residual, or 1 if that is more
_SETBACK = 10  # a residual this many times the best so far is on its way to nothing worth keeping


@dataclass(frozen=True)
class Controls:
    """`level_shift` adds to each denominator's magnitude. `damping` is the share of a step not taken."""

    tol: float = DEFAULT_TOL
    max_iter: int = DEFAULT_MAX_ITER
    level_shift: float = 0.0
    damping: float = 0.0

    def __post_init__(self) -> None:
        if not (isinstance(self.tol, Real) and 0 < self.tol < math.inf):
            raise TceError(f"the tolerance must be a positive number, not {self.tol!r}")
        if not (isinstance(self.max_iter, Integral) and self.max_iter >= 1):
            raise TceError(f"the iteration limit must be a whole number, 1 or more, not {self.max_iter!r}")
        if not (isinstance(self.level_shift, Real) and 0 <= self.level_shift < math.inf):
            raise TceError(f"the level shift must be a number, 0 or more, not {self.level_shift!r}")
        if not (isinstance(self.damping, Real) and 0 <= self.damping < 1):
            raise TceError(f"the damping must be at least 0 and less than 1, not {self.damping!r}")


@dataclass(frozen=True)
class Solve:
    """How one loop went: for each iteration, the norm of the residual and the time taken."""

    unknowns: tuple[str, ...]
    converged: bool
    residuals: tuple[float, ...]
    seconds: tuple[float, ...]


class Vectors(NamedTuple):
    """Flat buffers of equal length. An evaluation reads the first and fills the other two."""

    unknown: np.ndarray
    residual: np.ndarray
    step: np.ndarray


class Equations(Protocol):
    names: tuple[str, ...]

    def evaluate(self) -> None: ...

    def moved(self, is_sound: bool) -> None:
        """The unknowns have changed. They are not sound if the iteration seems to be running away."""

    def iterated(self, number: int, norm: float, seconds: float) -> None: ...

    def require_denominators(self, tol: float) -> None: ...


class _Part(NamedTuple):
    vectors: Vectors
    trials: History
    errors: History


_Piece = list[_Part]


class Stepper:
    """Moves the unknowns. It keeps the last `depth` trial vectors, with their steps as the error vectors.

    `vectors` are this process's shares. The real and the imaginary part of an unknown come as a pair.
    """

    def __init__(
        self,
        vectors: Sequence[Sequence[Vectors]],
        history: np.ndarray | ScratchFile,
        depth: int,
        workers: Workers,
        team: Team,
    ) -> None:
        self._jobs: list[list[_Piece]] = [[]]
        done = 0
        for parts in vectors:
            for first in range(0, len(parts[0].unknown), _PIECE):
                if done > _JOB * len(self._jobs):
                    self._jobs.append([])
                self._jobs[-1].append(piece := [])
                for whole in parts:
                    own = Vectors(*(vector[first : first + _PIECE] for vector in whole))
                    width = len(own.unknown)
                    trials, errors = (History(history, depth * (2 * done + n * width), width) for n in (0, 1))
                    piece.append(_Part(own, trials, errors))
                    done += width
        self._workers, self._team, self._depth, self._count = workers, team, depth, 0
        self._overlaps = np.zeros((depth, depth))

    def _total(self, measure: Callable[[_Piece], np.ndarray | float], length: int) -> np.ndarray:
        """The sum over all pieces, in an order that does not depend on the threads."""
        sums = np.zeros((len(self._jobs), length))

        def do(number: int, _: int) -> None:
            with np.errstate(all="ignore"):  # the caller sees what is not finite
                sums[number] = sum(map(measure, self._jobs[number]))

        self._workers.each(range(len(self._jobs)), do)
        with np.errstate(all="ignore"):
            return self._team.total(sums.sum(axis=0))

    def residual_norm(self) -> float:
        return math.sqrt(
            self._total(lambda piece: sum(np.dot(p.vectors.residual, p.vectors.residual) for p in piece), 1)[
                0
            ]
        )

    def advance(self, controls: Controls) -> bool:
        """Take the step and extrapolate. False, and the unknowns stay, if the step is not finite."""
        depth = max(self._depth, 1)
        newest, self._count = self._count % depth, self._count + 1
        held = min(self._count, depth)

        def record(piece: _Piece) -> np.ndarray:
            _temper([part.vectors for part in piece], controls)
            overlaps = np.zeros(held)
            for (unknown, _, step), trials, errors in piece:
                if depth > 1:
                    trials.put(newest, unknown + step)
                    errors.put(newest, step)
                overlaps += (errors.rows(held) if depth > 1 else step) @ step
            return overlaps

        overlaps = self._total(record, held)
        if not np.isfinite(overlaps).all():
            return False
        if depth > 1:
            self._overlaps[newest, :held] = self._overlaps[:held, newest] = overlaps
            found = weights(self._overlaps[:held, :held])

        def move(piece: _Piece) -> float:
            for (unknown, _, step), trials, _ in piece:
                if depth > 1:
                    np.matmul(found, trials.rows(held), out=unknown)
                else:
                    unknown += step
            return 0.0

        self._total(move, 1)
        return True


def magnitudes(parts: Sequence[Vectors]) -> tuple[np.ndarray, np.ndarray]:
    """Of the residual and the step of a real unknown, or of the two parts of a complex one."""
    size = np.abs if len(parts) == 1 else np.hypot
    return size(*(own.residual for own in parts)), size(*(own.step for own in parts))


def _temper(parts: Sequence[Vectors], controls: Controls) -> None:
    """A step is its residual over a denominator, so the two tell that denominator's magnitude."""
    factor: np.ndarray | float = 1 - controls.damping
    if controls.level_shift:
        residual, step = magnitudes(parts)
        factor *= residual / np.maximum(residual + controls.level_shift * step, np.finfo(float).tiny)
    if controls.level_shift or controls.damping:
        for own in parts:
            np.multiply(own.step, factor, out=own.step)


def has_diverged(residuals: Sequence[float]) -> bool:
    return not residuals[-1] < _RUNAWAY * max(residuals[0], 1)


def solve(equations: Equations, stepper: Stepper, controls: Controls) -> Solve:
    """Iterate until the residual is small. The last evaluation is at the unknowns that are left."""
    residuals: list[float] = []
    seconds: list[float] = []
    going = True
    while going:
        start = perf_counter()
        equations.evaluate()
        residuals.append(norm := stepper.residual_norm())
        going = norm > controls.tol and len(residuals) < controls.max_iter and not has_diverged(residuals)
        if going and len(residuals) == 1:
            equations.require_denominators(controls.tol)
        if going and stepper.advance(controls):
            equations.moved(norm < _SETBACK * min(residuals))
        elif not norm <= controls.tol:
            equations.require_denominators(controls.tol)
            going = False
        seconds.append(perf_counter() - start)
        equations.iterated(len(residuals), norm, seconds[-1])
    return Solve(equations.names, residuals[-1] <= controls.tol, tuple(residuals), tuple(seconds))
