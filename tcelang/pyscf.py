"""An equation file as a PySCF method: `Method(mf, "ccsdt.tce", frozen=1).run().e_tot`."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, Self

from tcelang import api
from tcelang.chemistry import needs
from tcelang.chemistry.amplitudes import Amplitude, Amplitudes
from tcelang.chemistry.borrowed import Borrowed, borrow, require_mean_field
from tcelang.chemistry.integrals import hamiltonian, require_supplied, wants_spin_orbitals
from tcelang.chemistry.threads import at_most
from tcelang.errors import TceError
from tcelang.ir.program import Program
from tcelang.language.scope import did_you_mean
from tcelang.language.sources import CLOSED_SHELL, SPIN_ORBITAL, find_file
from tcelang.runtime.result import Result
from tcelang.runtime.solver import DEFAULT_MAX_ITER, DEFAULT_TOL
from tcelang.runtime.workers import available_cores

__all__ = ["Method"]


@dataclass
class _Solution:
    borrowed: Borrowed
    amplitudes: Amplitudes
    result: Result
    unpacked: dict[str, Amplitude] = field(default_factory=dict)


# With slots, a setting that is misspelt or not supported is an error, and cannot be silently ignored.
@dataclass(slots=True, eq=False)
class Method:
    """A program on the orbitals of a mean field. The settings may be changed until `kernel` is called.

    After that, each amplitude is an attribute under its name in the file: `t1`, `t2` and so on.
    """

    mf: Any
    equations: str | os.PathLike[str] | Program
    frozen: Any = None
    mo_coeff: Any = field(default=None, repr=False)
    mo_occ: Any = field(default=None, repr=False)
    _: KW_ONLY
    active: Any = None
    conv_tol: float = DEFAULT_TOL
    conv_tol_normt: float = 1e-5
    max_cycle: int = DEFAULT_MAX_ITER
    backend: str = "numba"
    threads: int | None = None
    verbose: int = 0
    _solution: _Solution | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        require_mean_field(self.mf)

    def set(self, **settings: Any) -> Self:
        known = [own.name for own in fields(self) if own.init]
        for name in settings:
            if name not in known:
                hint = did_you_mean(name, known) or f"There are {', '.join(known)}."
                raise TceError(f"there is no setting {name!r}", hint=hint)
        for name, value in settings.items():
            setattr(self, name, value)
        return self

    def run(self, t1: Any = None, t2: Any = None, /, **settings: Any) -> Self:
        self.set(**settings).kernel(t1, t2)
        return self

    def kernel(self, t1: Any = None, t2: Any = None, **guess: Any) -> tuple[float | None, Any, Any]:
        """Solve, starting from any amplitudes that are given. Returns `e_corr`, `t1` and `t2`."""
        self._solution = None
        threads = self._checked_threads()
        with at_most(threads):
            borrowed = borrow(self.mf, self.frozen, self.active, self.mo_coeff, self.mo_occ)
        reference, has_active = borrowed.reference, self.active is not None
        program, name = self._program(CLOSED_SHELL if reference.kind == "rhf" else SPIN_ORBITAL)
        require_supplied(program)
        parent = needs.active_parent(program, name, has_active, "`active`", "active=[3, 4, 5, 6]")
        if needs.wants_semicanonical(program, has_active):
            reference = reference.semicanonical()
        if wants_spin_orbitals(program, reference.kind):
            reference = reference.in_spin_orbitals()
        borrowed = replace(borrowed, reference=reference)
        amplitudes = Amplitudes(program, borrowed)
        given = {"t1": t1, "t2": t2, **guess}
        start = {key: amplitudes.inward(key, value) for key, value in given.items() if value is not None}
        spaces: dict[str, int | list[int]] = {**reference.spaces}
        if parent:
            spaces[needs.ACTIVE] = needs.active_members(reference, parent, "`active`")
        compiled = api.compile(
            program,
            spaces,
            charges=reference.charges,
            moduli=reference.moduli,
            mirror=reference.mirror,
            backend=self.backend,
            threads=threads,
        )
        tol = min(self.conv_tol, self.conv_tol_normt)
        result = compiled.run(hamiltonian(reference), guess=start, tol=tol, max_iter=self.max_cycle)
        self._solution = _Solution(borrowed, amplitudes, result)
        return self.e_corr, getattr(self, "t1", None), getattr(self, "t2", None)

    def _checked_threads(self) -> int:
        for name in ("conv_tol", "conv_tol_normt"):
            if not (isinstance(value := getattr(self, name), Real) and float(value) > 0):
                raise TceError(f"`{name}` must be a positive number, not {value!r}")
        if self.threads is not None and not (isinstance(self.threads, Integral) and self.threads >= 1):
            raise TceError(f"`threads` must be 1 or more, not {self.threads!r}")
        return self.threads or available_cores()

    def _program(self, family: str) -> tuple[Program, str]:
        if isinstance(self.equations, Program):
            return self.equations, "the program"
        if not isinstance(self.equations, str | os.PathLike):
            raise TceError(f"expected an equation file or a Program, not {type(self.equations).__name__}")
        name = os.fspath(self.equations)
        return api.load_family(find_file(name, family=family), family), name

    @property
    def converged(self) -> bool:
        return self._solution is not None and self._solution.result.converged

    @property
    def reports(self) -> dict[str, float]:
        """All that the file reports, by label. Energies are totals."""
        return dict(self._solution.result.reports) if self._solution else {}

    @property
    def e_hf(self) -> float | None:
        """The energy of the determinant, which for Kohn-Sham orbitals is not `mf.e_tot`."""
        return self._solution.borrowed.reference.energy.real if self._solution else None

    @property
    def e_tot(self) -> float | None:
        """The last report, or None until the equations have converged."""
        return next(reversed(self.reports.values()), None) if self.converged else None

    @property
    def e_corr(self) -> float | None:
        return None if self.e_tot is None or self.e_hf is None else self.e_tot - self.e_hf

    @property
    def point_group(self) -> str | None:
        """The group that the run could use."""
        return self._solution.borrowed.reference.point_group if self._solution else None

    def __getattr__(self, name: str) -> Any:
        solution = None if name.startswith("_") else self._solution
        if solution is None and name in ("t1", "t2"):
            return None
        if solution is None or name not in solution.amplitudes.slots:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        if name not in solution.unpacked:
            solution.unpacked[name] = solution.amplitudes.outward(name, solution.result.tensor(name))
        return solution.unpacked[name]
