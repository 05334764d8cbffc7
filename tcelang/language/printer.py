"""Writing tensors, symmetries and charge laws in the language's own notation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, count

from tcelang.ir.groups import Group, exchanges, permuted
from tcelang.ir.program import Law, SpaceDeclaration
from tcelang.ir.spaces import Space
from tcelang.ir.terms import Tensor


class Printer:
    def __init__(self, declarations: Sequence[SpaceDeclaration]) -> None:
        self._names: dict[Space, tuple[str, ...]] = {}
        for declared in declarations:
            self._names[declared.space] = self._names.get(declared.space, ()) + declared.indices

    def letters(self, spaces: Sequence[Space]) -> list[str]:
        """Distinct index names for variables over these spaces: the declared ones, as long as they last."""
        supplies: dict[Space, Iterator[str]] = {}
        for space in spaces:
            own = self._names.get(space) or ("_".join((*space.parts[0].within, space.parts[0].base)),)
            supplies.setdefault(space, chain(own, map(f"{own[0]}_{{}}".format, count(2))))
        return [next(supplies[space]) for space in spaces]

    def left_side(self, tensor: Tensor) -> str:
        return f"{tensor.name}[{','.join(self.letters(tensor.spaces))}]" if tensor.rank else tensor.name

    def symmetry(self, tensor: Tensor) -> str:
        """Clauses that generate the tensor's group: exchanges of columns where they will do."""
        letters, clauses = self.letters(tensor.spaces), []
        known = Group.generated(tensor.rank)
        for element in sorted(tensor.group, key=lambda element: len(_moved(element[0]))):
            if element in known:
                continue
            permutation, sign = element
            moved = _moved(permutation)
            if all(permutation[permutation[slot]] == slot for slot in moved):
                columns = _columns(
                    [slot for slot in moved if slot < permutation[slot]], element, tensor.group
                )
                written = ", ".join(" ".join(permuted(letters, column)) for column in columns)
                clauses.append(f"{'anti' if sign < 0 else ''}symmetric({written})")
                added = exchanges(tensor.rank, columns, sign)
            else:
                before, after = (
                    " ".join(permuted(letters, s)) for s in (moved, permuted(permutation, moved))
                )
                clauses.append(f"invariant({before} -> {'-' if sign < 0 else ''}{after})")
                added = [element]
            known = Group.generated(tensor.rank, (*known.generators, *added))
        return " ".join(clauses)

    def law(self, tensor: Tensor, law: Law) -> str:
        terms = [f"{'+' if w > 0 else '-'} {name}" for w, name in zip(law, self.letters(tensor.spaces)) if w]
        return " ".join(terms).removeprefix("+ ")


def _moved(permutation: Sequence[int]) -> list[int]:
    return [slot for slot, image in enumerate(permutation) if slot != image]


def _columns(
    first: Sequence[int], exchange: tuple[Sequence[int], int], group: Group
) -> list[tuple[int, ...]]:
    """The two columns that an element exchanges, and all others that the group exchanges with the first."""
    columns = [tuple(first), permuted(exchange[0], first)]
    for permutation in group.signs:
        column = permuted(permutation, first)
        is_new = not set(column).intersection(chain(*columns))
        if is_new and exchanges(group.rank, [first, column], exchange[1])[0] in group:
            columns.append(column)
    return sorted(columns)
