"""Quasi-Newton iterations with DIIS (Pulay, "Convergence acceleration of iterative sequences")."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import numpy as np

from tcelang.runtime.workers import Workers

_PIECE = 1 << 15  # elements; a piece of one vector stays in cache while the history streams past
_JOB = 16 * _PIECE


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


class _Piece(NamedTuple):
    vectors: Vectors
    trials: np.ndarray
    errors: np.ndarray


class _Diis:
    """Keeps the last few trial vectors, with their steps as the error vectors."""

    def __init__(self, vectors: Sequence[Vectors], history: np.ndarray, depth: int, workers: Workers) -> None:
        trials, errors = history.reshape(2, depth, len(history) // (2 * depth))
        self._jobs: list[list[_Piece]] = [[]]
        done = 0
        for whole in vectors:
            for first in range(0, len(whole.unknown), _PIECE):
                part = Vectors(*(vector[first : first + _PIECE] for vector in whole))
                columns = slice(done, done + len(part.unknown))
                done = columns.stop
                if done > _JOB * len(self._jobs):
                    self._jobs.append([])
                self._jobs[-1].append(_Piece(part, trials[:, columns], errors[:, columns]))
        self._workers, self._depth, self._count = workers, depth, 0
        self._overlaps = np.zeros((depth, depth))

    def _total(self, measure: Callable[[_Piece], np.ndarray | float]) -> np.ndarray:
        """The sum over all pieces, in an order that does not depend on the threads."""
        sums: list[np.ndarray | float] = [0.0] * len(self._jobs)

        def do(number: int, _: int) -> None:
            with np.errstate(all="ignore"):  # the caller sees what is not finite
                sums[number] = sum(map(measure, self._jobs[number]))

        self._workers.each(range(len(self._jobs)), do)
        return np.asarray(sum(sums))

    def residual_norm(self) -> float:
        return math.sqrt(self._total(lambda piece: np.dot(piece.vectors.residual, piece.vectors.residual)))

    def advance(self) -> bool:
        """Take the step and extrapolate. False if the step is not finite."""
        newest, self._count = self._count % self._depth, self._count + 1
        held = min(self._count, self._depth)

        def record(piece: _Piece) -> np.ndarray:
            np.add(piece.vectors.unknown, piece.vectors.step, out=piece.trials[newest])
            piece.errors[newest] = piece.vectors.step
            return piece.errors[:held] @ piece.vectors.step

        self._overlaps[newest, :held] = self._overlaps[:held, newest] = self._total(record)
        if not np.isfinite(self._overlaps).all():
            return False
        weights = _weights(self._overlaps[:held, :held])

        def extrapolate(piece: _Piece) -> float:
            np.matmul(weights, piece.trials[:held], out=piece.vectors.unknown)
            return 0.0

        self._total(extrapolate)
        return True


def _weights(overlaps: np.ndarray) -> np.ndarray:
    """The weights, adding up to 1, that make the combined error least."""
    count = len(overlaps)
    # Errors shrink by many orders of magnitude: scaling them to one length keeps the system well conditioned.
    lengths = np.sqrt(np.maximum(overlaps.diagonal(), np.finfo(float).tiny))
    scales = lengths.min() / lengths
    system = np.zeros((count + 1, count + 1))
    system[:count, :count] = overlaps / lengths / lengths[:, None]
    system[count, :count] = system[:count, count] = scales
    weights = np.linalg.lstsq(system, np.eye(count + 1)[count], rcond=1e-14)[0][:count] * scales
    return weights / weights.sum()


def solve(
    names: tuple[str, ...],
    vectors: Sequence[Vectors],
    evaluate: Callable[[], None],
    show: Callable[[int, float, float], None],
    *,
    history: np.ndarray,
    depth: int,
    workers: Workers,
    tol: float,
    max_iter: int,
) -> Solve:
    """Iterate until the residual is small. The last evaluation is at the unknowns that are left."""
    diis = _Diis(vectors, history, depth, workers)
    residuals: list[float] = []
    seconds: list[float] = []
    going = True
    while going:
        start = perf_counter()
        evaluate()
        norm = diis.residual_norm()
        residuals.append(norm)
        going = math.isfinite(norm) and norm > tol and len(residuals) < max_iter and diis.advance()
        seconds.append(perf_counter() - start)
        show(len(residuals), norm, seconds[-1])
    return Solve(names, residuals[-1] <= tol, tuple(residuals), tuple(seconds))
