"""The Python calls: load, compile and run a program."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from tcelang.algebra.differentiate import differentiate
from tcelang.errors import TceError
from tcelang.ir.program import Program
from tcelang.language.checker import check
from tcelang.language.scope import did_you_mean
from tcelang.language.sources import CLOSED_SHELL, find_file, statements_of
from tcelang.planner.pipeline import make_plan
from tcelang.planner.plan import Plan
from tcelang.planner.sizes import Sizes
from tcelang.runtime.backend import find_backend
from tcelang.runtime.executor import Executor
from tcelang.runtime.observer import Observer
from tcelang.runtime.result import Result
from tcelang.runtime.run import DEFAULT_MAX_ITER, DEFAULT_TOL, Run
from tcelang.runtime.workers import available_cores
from tcelang.text import read_text, unix_lines


def parse(text: str) -> Program:
    """Parse and check the text of a program."""
    return differentiate(check(statements_of(unix_lines(text), None)))


def load(file: str | os.PathLike[str]) -> Program:
    """Parse and check a file, given by its path or by a bundled name such as "ccsd.tce"."""
    return load_family(find_file(os.fspath(file)), CLOSED_SHELL)


def load_family(path: Path, family: str) -> Program:
    """Private. A bundled name in a `use` means the file of this family."""
    return differentiate(check(statements_of(read_text(path), path, family)))


class Compiled:
    """A program that is planned for given spaces, and ready to run on any inputs."""

    def __init__(self, plan: Plan, executor: Executor) -> None:
        self._plan, self._executor = plan, executor

    def run(
        self,
        inputs: Mapping[str, Any],
        *,
        guess: Mapping[str, Any] | None = None,
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
    ) -> Result:
        return Run(self._plan, self._executor, inputs, guess).complete(tol, max_iter, Observer())


def compile(
    program: Program,
    spaces: Mapping[str, int | Sequence[int]],
    *,
    charges: Mapping[str, ArrayLike] | None = None,
    moduli: Sequence[int] = (),
    mirror: Mapping[str, ArrayLike] | None = None,
    lists: Mapping[str, ArrayLike] | None = None,
    outputs: Iterable[str] = (),
    largest: Mapping[str, int] | None = None,
    backend: str = "numba",
    threads: int | None = None,
) -> Compiled:
    """Plan a program for these spaces, and prepare a backend to run it."""
    if not isinstance(program, Program):
        raise TceError(
            f"expected a Program, not {type(program).__name__}", hint="`load` and `parse` make one."
        )
    given = {"spaces": spaces, "charges": charges, "mirror": mirror, "lists": lists, "largest": largest}
    for argument, value in given.items():
        if not isinstance(value, Mapping | None):
            raise TceError(f"`{argument}` must be a dictionary by name, not {type(value).__name__}")
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise TceError(f"the number of threads must be 1 or more, not {threads!r}")
    tensors = {tensor.name: tensor for tensor in program.tensors}
    names = [outputs] if isinstance(outputs, str) else list(outputs)
    for name in names:
        if name not in tensors:
            raise TceError(f"the program has no tensor {name!r} to output", hint=did_you_mean(name, tensors))
    chosen = find_backend(backend)
    sizes = Sizes(program.spaces, spaces, charges, moduli, mirror)
    plan = make_plan(
        program, sizes, [tensors[name] for name in names], threads or available_cores(), lists, largest
    )
    return Compiled(plan, Executor(plan, chosen(plan.layouts, Observer().announce)))
