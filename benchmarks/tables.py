"""What a benchmark finds, ratios to a peer and bounded quantities, and the Markdown tables that show it."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Protocol

ENERGY_TOLERANCE = 1e-6


class Compared(Protocol):
    """A step that both programs take in a job, and the least speed-up that we must reach in it."""

    @property
    def step(self) -> str: ...

    @property
    def job(self) -> object: ...

    @property
    def target(self) -> float: ...


@dataclass(frozen=True)
class Comparison:
    row: Compared
    peer_setting: str
    peer_seconds: float
    our_seconds: float
    energy_difference: float | None = None

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.our_seconds

    @property
    def agrees(self) -> bool:
        return self.energy_difference is None or abs(self.energy_difference) < ENERGY_TOLERANCE

    @property
    def met(self) -> bool:
        return self.agrees and self.ratio >= self.row.target

    def record(self) -> dict[str, Any]:
        return asdict(self) | {"ratio": self.ratio, "met": self.met}


class Bound(NamedTuple):
    quantity: str
    value: float
    limit: float

    @property
    def met(self) -> bool:
        return self.value < self.limit

    def record(self) -> dict[str, Any]:
        return self._asdict() | {"met": self.met}


def best_for_peer(candidates: list[Comparison]) -> Comparison:
    """The comparison with the peer's fastest setting, among those with the right energy."""
    return min(candidates, key=lambda candidate: (not candidate.agrees, candidate.peer_seconds))


def markdown(header: list[str], lines: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, ["---"] * len(header), *lines])


def comparison_table(comparisons: list[Comparison], peer: str) -> str:
    header = ["Step", "Molecule", f"{peer}, s", f"{peer} setting", "tcelang, s", "Ratio", "Target", "Met"]
    lines = []
    for c in comparisons:
        verdict = (
            "yes" if c.met else "no" if c.agrees else f"no: energies differ by {c.energy_difference:.1e}"
        )
        times = [f"{c.peer_seconds:.3g}", c.peer_setting, f"{c.our_seconds:.3g}"]
        lines.append([c.row.step, str(c.row.job), *times, f"{c.ratio:.2f}", f"{c.row.target:g}", verdict])
    return markdown(header, lines)


def bound_table(bounds: list[Bound], title: str) -> str:
    lines = [[b.quantity, f"{b.value:.3g}", f"{b.limit:g}", "yes" if b.met else "no"] for b in bounds]
    return markdown([title, "Measured", "Bound", "Met"], lines)
