"""From the statements of an operator file to its amplitudes, and the projections that it asks for."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count, pairwise
from math import factorial
from typing import Any, NamedTuple

from lark import Token, Tree

from tcelang.algebra.derive import operators
from tcelang.algebra.derive.limits import MAX_DIGITS, MAX_FACTORS, MAX_NESTING, MAX_RANK
from tcelang.algebra.derive.operators import Addition, Exponential, Number, Operator, Product, scaled
from tcelang.algebra.derive.parser import Source
from tcelang.errors import Origin, TceError
from tcelang.language.parser import parse_statements
from tcelang.language.scope import did_you_mean


class Projection(NamedTuple):
    """`<rank| operator |0>`"""

    operator: Operator
    rank: int
    origin: Origin


class Amplitudes(NamedTuple):
    rank: int
    origin: Origin


@dataclass
class Ansatz:
    """Keyed by the names of tensors: a residual by that of its unknown. A report goes by its label."""

    amplitudes: dict[str, Amplitudes] = field(default_factory=dict)
    scalars: dict[str, Projection] = field(default_factory=dict)
    residuals: dict[str, Projection] = field(default_factory=dict)
    reports: dict[str, Projection] = field(default_factory=dict)


class _Value(NamedTuple):
    """An operator, or with a `bra` its projection on that rank. With 0, it is itself a scalar."""

    operator: Operator
    bra: int | None = None

    @property
    def kind(self) -> str:
        return {None: "an operator", 0: "a scalar"}.get(self.bra, f"a projection on rank {self.bra}")


def read_ansatz(source: Source) -> Ansatz:
    reader = _Reader(source)
    for statement in source.statements():
        getattr(reader, statement.data)(*statement.children)
    for name, amplitudes in reader.ansatz.amplitudes.items():
        if name not in reader.ansatz.residuals:
            raise TceError("there is no `solve` for this excitation", amplitudes.origin)
    return reader.ansatz


class _Reader:
    """Each public method takes the children of the statement with its name."""

    def __init__(self, source: Source) -> None:
        self.ansatz = Ansatz()
        self._origin = source.origin
        reference = operators.scalar("e_ref")
        fock, two_body = operators.interaction("f", 1), operators.interaction("v", 2)
        self._values = {
            "E_ref": _Value(reference, 0),
            "F": _Value(fock),
            "V": _Value(two_body),
            "H": _Value(Addition([reference, fock, two_body])),
        }
        self._places: dict[str, Origin] = {}
        self._tensors = {"e_ref": "E_ref", "f": "F", "v": "V"}
        self._adjoints: dict[Operator, Operator] = {}
        self._level = 0

    def excitation(self, name: Token, written_rank: Token) -> None:
        rank = self._whole(written_rank, "the rank of an excitation", 1, MAX_RANK)
        self._declare(name, _Value(operators.excitation(name.lower(), rank)))
        self.ansatz.amplitudes[self._tensor(name)] = Amplitudes(rank, self._origin(name))

    def assign(self, name: Token, right: Tree) -> None:
        if projection := self._on_reference(right):
            self._declare(name, _Value(operators.scalar(name.lower()), 0))
            self.ansatz.scalars[self._tensor(name)] = projection
        else:
            self._declare(name, self._value(right))

    def solve(self, left: Tree, right: Tree, name: Token) -> None:
        value, other, origin = self._value(left), self._value(right), self._origin(left)
        self._named(name)
        unknown = name.lower()
        if unknown not in self.ansatz.amplitudes or self._tensors[unknown] != name:
            raise TceError(f"'{name}' is not an unknown", self._origin(name), "Declare it with `excitation`.")
        if unknown in self.ansatz.residuals:
            raise TceError(f"there is already a `solve` for '{name}'", self._origin(name))
        rank = self.ansatz.amplitudes[unknown].rank
        is_zero = not other.bra and isinstance(other.operator, Number) and not other.operator.value
        for side, node in [(value, left)] if is_zero else [(value, left), (other, right)]:
            if side.bra != rank:
                cause = f"'{name}' has rank {rank}, but this is {side.kind}"
                raise TceError(cause, self._origin(node), f"Write <{rank}| ... |0>.")
        difference = Addition([value.operator, scaled(other.operator, -1)])
        self.ansatz.residuals[unknown] = Projection(value.operator if is_zero else difference, rank, origin)

    def report(self, quoted: Token, right: Tree) -> None:
        label, origin = quoted[1:-1], self._origin(quoted)
        if label == "reference" or label in self.ansatz.reports:
            hint = "Every derived file reports E_ref under this label." if label == "reference" else ""
            raise TceError(f"there is already a report {quoted}", origin, hint)
        if not label.strip() or not label.isprintable() or "\N{REPLACEMENT CHARACTER}" in label:
            raise TceError("a label must be printable text, in a file saved as UTF-8", origin)
        projection = self._on_reference(right)
        if not projection:
            value = self._value(right)
            if value.bra != 0:
                cause = f"a report is a scalar, but this is {value.kind}"
                raise TceError(cause, self._origin(right), "Write <0| ... |0>.")
            projection = Projection(value.operator, 0, self._origin(right))
        self.ansatz.reports[label] = projection

    def _declare(self, name: Token, value: _Value) -> None:
        if name in self._values:
            place = f"already declared, at {self._places[name]}" if name in self._places else "built in"
            raise TceError(f"'{name}' is {place}", self._origin(name))
        self._values[str(name)], self._places[str(name)] = value, self._origin(name)

    def _tensor(self, name: Token) -> str:
        """Claim the name, in lower case, for a tensor of the derived program."""
        tensor, origin = name.lower(), self._origin(name)
        cause = f"the tensor of '{name}' would be '{tensor}', which is"
        if tensor in self._tensors:
            raise TceError(f"{cause} that of '{self._tensors[tensor]}'", origin, "Choose another name.")
        try:
            parse_statements(f"input {tensor}", "")
        except TceError:
            raise TceError(f"{cause} a keyword of .tce files", origin, "Choose another name.") from None
        self._tensors[tensor] = str(name)
        return tensor

    def _named(self, name: Token) -> _Value:
        if name not in self._values:
            hint = f"{did_you_mean(name, self._values)} Declare or assign it before its first use."
            raise TceError(f"'{name}' is not declared", self._origin(name), hint.strip())
        return self._values[name]

    def _number(self, token: Token) -> Fraction:
        if len(token) > MAX_DIGITS:
            raise TceError(f"this number has more than {MAX_DIGITS} digits", self._origin(token))
        return Fraction(str(token))

    def _whole(self, token: Token, subject: str, least: int, most: int) -> int:
        number = self._number(token)
        if number.denominator != 1 or not least <= number <= most:
            cause = f"{subject} must be a whole number from {least} to the limit of {most}, not {token}"
            raise TceError(cause, self._origin(token))
        return int(number)

    def _on_reference(self, node: Any) -> Projection | None:
        """The projection, if the whole of `node` is `<0| ... |0>`."""
        is_one = node.data == "projection" and not self._number(node.children[0])
        return self._projection(node) if is_one else None

    def _projection(self, node: Any) -> Projection:
        bra, inside, ket = node.children
        rank = self._whole(bra, "the rank of a projection", 0, MAX_RANK)
        if self._number(ket):
            hint = "To start from an excited state, put an excitation before |0>."
            raise TceError("the ket must be the reference, |0>", self._origin(ket), hint)
        return Projection(self._operand(inside).operator, rank, self._origin(node))

    def _operand(self, node: Tree) -> _Value:
        value = self._value(node)
        if value.bra:
            raise TceError(f"expected an operator or a scalar, but this is {value.kind}", self._origin(node))
        return value

    def _value(self, node: Tree) -> _Value:
        self._level += 1
        value = self._evaluate(node) if self._level <= MAX_NESTING else None
        self._level -= 1
        if not value or value.operator.depth > MAX_NESTING:
            cause = f"with its names written out, this is nested more than {MAX_NESTING} deep, the limit"
            raise TceError(cause, self._origin(node))
        return value

    def _evaluate(self, node: Any) -> _Value:
        match node.data, node.children:
            case "name", [name]:
                return self._named(name)
            case "number", [number]:
                return _Value(Number(self._number(number)), 0)
            case "divisor", [number]:
                if not self._number(number):
                    raise TceError("division by zero", self._origin(number))
                return _Value(Number(1 / self._number(number)), 0)
            case "minus", [part]:
                operator, bra = self._value(part)
                return _Value(scaled(operator, -1), bra)
            case "sum", parts:
                return self._sum(parts)
            case "product", parts:
                return self._product(parts)
            case "power", [base, power]:
                operator, bra = self._operand(base)
                return _Value(Product([operator] * self._whole(power, "a power", 0, MAX_FACTORS)), bra)
            case "adjoint", [part]:
                operator, bra = self._operand(part)
                return _Value(operators.adjoint(operator, self._adjoints), bra)
            case "commutator", parts:
                left, right = (self._operand(part).operator for part in parts)
                return _Value(Addition([Product([left, right]), scaled(Product([right, left]), -1)]))
            case "exponential", [exponent, order]:
                return self._exponential(self._operand(exponent), order, self._origin(node))
        projection = self._projection(node)
        if projection.rank:
            return _Value(projection.operator, projection.rank)
        # No operator's name begins with an underscore, so this takes no name that a user may want.
        tensor = next(name for n in count(1) if (name := f"_scalar{n}") not in self.ansatz.scalars)
        self.ansatz.scalars[tensor] = projection
        return _Value(operators.scalar(tensor), 0)

    def _sum(self, nodes: list[Tree]) -> _Value:
        values = [self._value(node) for node in nodes]
        for node, value in zip(nodes, values):
            if (value.bra or 0) != (values[0].bra or 0):
                raise TceError(
                    f"this is {value.kind}, and cannot be added to {values[0].kind}", self._origin(node)
                )
        bras = {value.bra for value in values}
        return _Value(Addition([value.operator for value in values]), None if None in bras else bras.pop())

    def _product(self, nodes: list[Tree]) -> _Value:
        values = [self._value(node) for node in nodes]
        others = [(node, value) for node, value in zip(nodes, values) if value.bra != 0]
        for (_, first), (node, second) in pairwise(others):
            if first.bra or second.bra:
                cause = f"this is {second.kind}, and cannot be multiplied by {first.kind}"
                raise TceError(cause, self._origin(node), "Only a scalar can multiply a projection.")
        return _Value(Product([value.operator for value in values]), others[0][1].bra if others else 0)

    def _exponential(self, value: _Value, order: Token | None, origin: Origin) -> _Value:
        exponent = value.operator
        if order:
            powers = range(self._whole(order, "the order of an exponential", 0, MAX_FACTORS) + 1)
            series = [scaled(Product([exponent] * n), Fraction(1, factorial(n))) for n in powers]
            return _Value(Addition(series), value.bra)
        if exponent.least <= 0 <= exponent.most:
            raise TceError(
                "this exponential does not terminate: its exponent must only excite, or only de-excite",
                origin,
                "Truncate it: exp(X, 2) stops after X^2 / 2.",
            )
        return _Value(Exponential(exponent, origin))
