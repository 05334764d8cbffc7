"""What a program asks of its reference: an active space, a list of triples, or a kind of orbitals."""

from __future__ import annotations

from tcelang.chemistry.reference import SPACES, Reference
from tcelang.errors import TceError
from tcelang.ir.program import Declaration, Definition, Program
from tcelang.ir.spaces import Space, counted_spaces

ACTIVE = "active"
_SETTINGS = {"orbitals": ("semicanonical", "original")}


def wants_semicanonical(program: Program, has_active: bool) -> bool:
    """Whether to rotate orbitals that are not canonical. Those that the user has picked by name never are."""
    for setting in program.settings:
        if setting.name not in _SETTINGS:
            hint = f"Known: {', '.join(_SETTINGS)}."
            raise TceError(f"unknown setting {setting.name!r}", setting.origin, hint)
        if setting.value not in (values := _SETTINGS[setting.name]):
            cause = f"the setting {setting.name!r} cannot be {setting.value!r}"
            raise TceError(cause, setting.origin, f"Write {' or '.join(values)}.")
    picked = has_active or any(unknown.on for unknown in program.unknowns)
    for setting in program.settings:
        if setting.name == "orbitals":
            if picked and setting.value == "semicanonical":
                cause = "an active space or a P list names the original orbitals, so they cannot be rotated"
                raise TceError(cause, setting.origin)
            return setting.value == "semicanonical"
    return not picked


def active_parent(program: Program, file: str, has_active: bool, option: str, examples: str) -> Space | None:
    """The space that the active orbitals are picked from, by `option`, if the program reads the subspace."""
    reader = next((s for s in _statements_in_use(program) if ACTIVE in _subspaces(s)), None)
    if reader and not has_active:
        hint = f"Give its orbitals with {option}, such as {examples}."
        raise TceError(f"{file} needs an active space", reader.origin, hint)
    if not reader and has_active:
        hint = "Leave it out, or run a method that has one, such as ccsdt_active.tce."
        raise TceError(f"{option} was given, but {file} reads no active space", hint=hint)
    parent = next(d.parent for d in program.spaces if d.space.name == ACTIVE) if reader else None
    if reader and parent and not all(base in SPACES and not within for base, within in parent.parts):
        cause = f"{option} picks among the occupied and the virtual orbitals, not from '{parent.name}'"
        raise TceError(cause, reader.origin)
    return parent


def active_members(reference: Reference, parent: Space, option: str = "--active") -> list[int]:
    """The positions of the active orbitals in the space that the program takes them from."""
    bases = [part.base for part in parent.parts]
    inside = reference.member_orbitals(*bases)
    for orbital in reference.member_orbitals(*SPACES):
        if orbital.active and orbital.number not in {other.number for other in inside}:
            cause = f"orbital {orbital} is not in '{parent.name}', where the program has its active space"
            raise TceError(f"{option}: {cause}")
    return reference.active_members(*bases)


def _statements_in_use(program: Program) -> list[Declaration | Definition]:
    """Those on which a report or a solve depends."""
    used = {report.tensor for report in program.reports}
    used.update(t for e in program.equations for t in (e.unknown, e.residual, e.step))
    for definition in reversed(program.definitions):
        if definition.tensor in used:
            used.update(definition.reads())
    statements: list[Declaration | Definition] = [*program.unknowns, *program.definitions, *program.inputs]
    return [statement for statement in statements if statement.tensor in used]


def _subspaces(statement: Declaration | Definition) -> set[str]:
    spaces = {*statement.tensor.spaces, *counted_spaces(statement.where)}
    if isinstance(statement, Definition):
        spaces.update(space for term in statement.terms for space in term.spaces)
    return {name for space in spaces for name in space.subspaces}
