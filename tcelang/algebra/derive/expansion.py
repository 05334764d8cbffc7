"""Applying an operator to the reference, right to left, keeping the diagrams that can reach a given rank."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from math import inf

from tcelang.algebra.derive.diagrams import Diagram
from tcelang.algebra.derive.limits import MAX_DIGITS, MAX_FACTORS, MAX_STEPS
from tcelang.algebra.derive.operators import Addition, Elementary, Exponential, Number, Operator, Product
from tcelang.errors import Origin, TceError

State = dict[Diagram, Fraction]

_SMALLER = "Truncate the operator further, or project on a lower rank."


class _TooLargeError(Exception):
    """The cause, for the projection at hand to put a place to."""


class Expansion:
    """Expands the projections of one file, within one budget of work."""

    def __init__(self) -> None:
        self._steps = 0

    def project(self, operator: Operator, rank: int, origin: Origin) -> State:
        """The part of `operator |0>` that has this excitation rank."""
        try:
            return self._apply(operator, {Diagram(): Fraction(1)}, rank, rank)
        except _TooLargeError as error:
            raise TceError(str(error), origin, _SMALLER) from None

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise _TooLargeError(f"expanding the file up to here passes the limit of {MAX_STEPS:,} steps")

    def _apply(self, operator: Operator, state: State, low: float, high: float) -> State:
        """The part of `operator state` with a rank from `low` to `high`."""
        self._spend(1 + len(state) // 4)
        state = _within(state, low - operator.most, high - operator.least)
        if not state:
            return state
        match operator:
            case Number():
                return _scaled(state, operator.value)
            case Elementary():
                return _total(self._attach(operator, state, low, high))
            case Addition():
                parts = (self._apply(part, state, low, high) for part in operator.parts)
                return _total(item for part in parts for item in part.items())
            case Product():
                return self._multiply(operator, state, low, high)
        assert isinstance(operator, Exponential)
        return self._exponentiate(operator, state, low, high)

    def _attach(
        self, operator: Elementary, state: State, low: float, high: float
    ) -> Iterable[tuple[Diagram, Fraction]]:
        for diagram, weight in state.items():
            for block in operator.blocks:
                if low <= diagram.rank + block.shift <= high:
                    for longer in diagram.attached(block):
                        self._spend(1)
                        if len(longer.vertices) > MAX_FACTORS:
                            raise _TooLargeError(
                                f"a term here has more than {MAX_FACTORS} factors, the limit"
                            )
                        yield longer, weight

    def _multiply(self, operator: Product, state: State, low: float, high: float) -> State:
        windows = []
        for part in operator.parts:
            windows.append((part, low, high))
            low, high = low - part.most, high - part.least
        for part, low, high in reversed(windows):
            state = self._apply(part, state, low, high)
        return state

    def _exponentiate(self, operator: Exponential, state: State, low: float, high: float) -> State:
        raises = operator.most > 0
        if raises and high == inf:
            raise TceError(
                "this exponential does not terminate: one of de-excitations on its left reaches every rank",
                operator.origin,
                "Truncate one of them: exp(X, 2) stops after X^2 / 2.",
            )
        window = (0, high) if raises else (low, inf)
        powers = [state]
        while powers[-1]:
            power = self._apply(operator.exponent, powers[-1], *window)
            powers.append(_scaled(power, Fraction(1, len(powers))))
        return _total(item for power in powers for item in _within(power, low, high).items())


def _within(state: State, low: float, high: float) -> State:
    return {diagram: weight for diagram, weight in state.items() if low <= diagram.rank <= high}


def _scaled(state: State, factor: Fraction) -> State:
    scaled = {diagram: weight * factor for diagram, weight in state.items() if factor}
    bound = 10**MAX_DIGITS
    if any(max(abs(weight.numerator), weight.denominator) >= bound for weight in scaled.values()):
        raise _TooLargeError(f"a coefficient here has more than {MAX_DIGITS} digits, the limit")
    return scaled


def _total(items: Iterable[tuple[Diagram, Fraction]]) -> State:
    total: State = {}
    for diagram, weight in items:
        total[diagram] = total[diagram] + weight if diagram in total else weight
    return {diagram: weight for diagram, weight in total.items() if weight}
