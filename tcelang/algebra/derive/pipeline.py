"""The whole derivation, a call for each stage."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

from tcelang.algebra.derive.ansatz import Ansatz, Projection, read_ansatz
from tcelang.algebra.derive.expansion import Expansion, State
from tcelang.algebra.derive.limits import MAX_RANK, MAX_TERMS
from tcelang.algebra.derive.parser import Source
from tcelang.algebra.derive.projector import projected
from tcelang.algebra.derive.rules import Rules
from tcelang.algebra.derive.skeleton import Skeleton
from tcelang.errors import TceError
from tcelang.ir.program import Definition, Program
from tcelang.ir.sums import Sum
from tcelang.ir.terms import Term
from tcelang.text import unix_lines

_LEVELS = "SDTQP"


def derive(text: str, spin_orbital: bool, file: str = "<operators>") -> Program:
    """The unfactorised program for the text of an operator file."""
    ansatz = read_ansatz(Source(unix_lines(text), file))
    if not (ansatz.residuals or ansatz.reports):
        raise TceError(f"{file} has no `solve` and no `report`, so there is nothing to derive")
    expansion = Expansion()
    projections = (*ansatz.scalars.values(), *ansatz.residuals.values(), *ansatz.reports.values())
    states = {p: _nonzero(expansion.project(*p), p) for p in projections}
    _require_dependence(ansatz, states)
    skeleton = Skeleton(ansatz, spin_orbital)
    return _filled(skeleton, _terms(ansatz, states, skeleton, spin_orbital))


def coupled_cluster_operators(rank: int) -> str:
    """The operator file of coupled cluster with all excitations up to this rank."""
    if not 1 <= rank <= MAX_RANK:
        raise TceError(f"the rank must be from 1 to the limit of {MAX_RANK}, not {rank}")
    ranks = range(1, rank + 1)
    lines = [
        *(f"excitation T{n} rank {n}" for n in ranks),
        f"T = {' + '.join(f'T{n}' for n in ranks)}",
        "Hbar = exp(-T) H exp(T)",
        *(f"solve <{n}| Hbar |0> = 0 for T{n}" for n in ranks),
        f'report "CC{_LEVELS[:rank]}" = <0| Hbar |0>',
    ]
    return "\n".join(lines)


def coupled_cluster(rank: int, spin_orbital: bool) -> Program:
    """The unfactorised program of coupled cluster with all excitations up to this rank."""
    return derive(coupled_cluster_operators(rank), spin_orbital)


def _zero(projection: Projection) -> TceError:
    hint = f"No part of the operator takes the reference to rank {projection.rank}, or those that do cancel."
    return TceError("this projection is identically zero", projection.origin, hint)


def _nonzero(state: State, projection: Projection) -> State:
    if not state:
        raise _zero(projection)
    return state


def _require_dependence(ansatz: Ansatz, states: dict[Projection, State]) -> None:
    for unknown, projection in ansatz.residuals.items():
        if not any(vertex.tensor == unknown for diagram in states[projection] for vertex in diagram.vertices):
            cause = f"no term of this equation holds the amplitudes '{unknown}', so it cannot determine them"
            raise TceError(cause, projection.origin)


def _terms(
    ansatz: Ansatz, states: dict[Projection, State], skeleton: Skeleton, spin_orbital: bool
) -> dict[str, tuple[Projection, list[Term]]]:
    """For each tensor to derive, its terms, unmerged: merging is the slow part, so they are counted first."""
    program = skeleton.program
    occupied, virtual, _ = (declaration.space for declaration in program.spaces)
    rules = Rules({tensor.name: tensor for tensor in program.tensors}, occupied, virtual, spin_orbital)
    wanted = ansatz.scalars | {skeleton.unprojected[name]: p for name, p in ansatz.residuals.items()}
    wanted |= {r.tensor.name: ansatz.reports[r.label] for r in program.reports if r.label in ansatz.reports}
    found, allowed = {}, MAX_TERMS
    for name, projection in wanted.items():
        diagrams = states[projection].items()
        made = (
            term for diagram, weight in diagrams for term in rules.terms(diagram, weight, projection.origin)
        )
        terms = list(islice(made, allowed + 1))
        allowed -= len(terms)
        if allowed < 0:
            cause = f"with this projection, the file passes the limit of {MAX_TERMS:,} terms"
            raise TceError(cause, projection.origin, "Truncate the operator further.")
        found[name] = projection, sorted(terms, key=lambda term: len(term.factors))
    return found


def _filled(skeleton: Skeleton, derived: dict[str, tuple[Projection, list[Term]]]) -> Program:
    definitions = {definition.tensor.name: definition for definition in skeleton.program.definitions}
    for name, (projection, terms) in derived.items():
        tensor = definitions[name].tensor
        merged = Sum.of(tensor.spaces, terms, tensor.group).terms
        if not merged:
            raise _zero(projection)
        definitions[name] = Definition(tensor, merged, projection.origin)
    for unknown, name in skeleton.residuals.items():
        raw = definitions[skeleton.unprojected[unknown]]
        if raw.tensor.name != name:
            terms_of_projector = projected(raw.tensor, raw.origin).terms
            definitions[name] = Definition(definitions[name].tensor, terms_of_projector, raw.origin)
    return replace(skeleton.program, definitions=tuple(definitions.values()))
