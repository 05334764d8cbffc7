"""Times tcelang beside PySCF, one process at a time, and prints the ratios as a Markdown table."""

import argparse
import json
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import median

from cases import HIGH_ORDER_ROWS, LOW_ORDER_ROWS, Job, Row, Timing
from machine import cpu_model, versions
from ours import Bound, start_up, storage, time_ours
from peer import time_peer
from processes import THREADS, RunFailed

# The rows that check bounds: the title of each one's table, and what measures it in a basis.
BOUND_ROWS = {"start-up": ("CCSDTQ, water", start_up), "storage": ("UHF, o2, frozen core", storage)}
ROWS = HIGH_ORDER_ROWS + LOW_ORDER_ROWS
ENERGY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Comparison:
    row: Row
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
        return self.agrees and self.ratio >= self.row.floor


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="Exit status: 1 if a floor is missed or energies differ, 2 if a run fails.",
    )
    names = [row.name for row in ROWS] + [*BOUND_ROWS, "all"]
    parser.add_argument(
        "--rows",
        nargs="+",
        choices=names,
        metavar="ROW",
        default=[row.name for row in HIGH_ORDER_ROWS] + list(BOUND_ROWS),
        help=f"any of {', '.join(names)}; by default all but CCSD and (T)",
    )
    parser.add_argument(
        "--basis", help="use this basis in every row, for a quick trial; floors stay as they are"
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="also save the results and every timing")
    arguments = parser.parse_args()
    if arguments.json and not arguments.json.parent.is_dir():
        parser.error(f"there is no folder {arguments.json.parent}")
    if "all" in arguments.rows:
        arguments.rows = names
    return arguments


def compare(row: Row, ours: Timing, peers: list[Timing]) -> Comparison:
    """Set our time against that of the peer's fastest setting, among those with the right energy."""
    candidates = []
    for peer in peers:
        difference = None if ours.energy is None or peer.energy is None else ours.energy - peer.energy
        if row.correction:
            assert peer.correction is not None and ours.correction is not None
            seconds = peer.correction, ours.correction
        else:
            count = min(len(peer.iterations), len(ours.iterations))
            seconds = median(peer.iterations[:count]), median(ours.iterations[:count])
        candidates.append(Comparison(row, peer.setting, *seconds, difference))
    return min(candidates, key=lambda candidate: (not candidate.agrees, candidate.peer_seconds))


def time_rows(rows: list[Row]) -> tuple[dict[Job, Timing], dict[Job, list[Timing]]]:
    """Run each job once on our side, and once for each setting on the peer's."""
    jobs = list(dict.fromkeys(row.job for row in rows))
    corrected = {row.job for row in rows if row.correction}
    ours = {job: time_ours(job, job in corrected) for job in jobs}
    corrected = {job.for_peer() for job in corrected}
    peers = {job: time_peer(job, job in corrected) for job in dict.fromkeys(job.for_peer() for job in jobs)}
    return ours, peers


def markdown(header: list[str], lines: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, ["---"] * len(header), *lines])


def comparison_table(comparisons: list[Comparison]) -> str:
    header = ["Step", "Molecule", "PySCF, s", "PySCF setting", "tcelang, s", "Ratio", "Floor", "Met"]
    lines = []
    for c in comparisons:
        verdict = (
            "yes" if c.met else "no" if c.agrees else f"no: energies differ by {c.energy_difference:.1e}"
        )
        times = [f"{c.peer_seconds:.3g}", c.peer_setting, f"{c.our_seconds:.3g}"]
        lines.append([c.row.step, str(c.row.job), *times, f"{c.ratio:.2f}", f"{c.row.floor:g}", verdict])
    return markdown(header, lines)


def bound_table(bounds: list[Bound], title: str) -> str:
    lines = [[b.quantity, f"{b.value:.3g}", f"{b.limit:g}", "yes" if b.met else "no"] for b in bounds]
    return markdown([title, "Measured", "Bound", "Met"], lines)


def main() -> int:
    arguments = parse_arguments()
    software = versions()
    rows = [row for row in ROWS if row.name in arguments.rows]
    rows = [replace(row, job=replace(row.job, basis=arguments.basis or row.job.basis)) for row in rows]
    basis = arguments.basis or "cc-pvdz"
    try:
        bounds = {name: check(basis) for name, (_, check) in BOUND_ROWS.items() if name in arguments.rows}
        ours, peers = time_rows(rows)
    except RunFailed as failure:
        print(failure, file=sys.stderr)
        return 2
    comparisons = [compare(row, ours[row.job], peers[row.job.for_peer()]) for row in rows]

    if comparisons:
        print(comparison_table(comparisons))
    for name, own in bounds.items():
        print(bound_table(own, f"{BOUND_ROWS[name][0]}, {basis}"))
    print(f"{cpu_model()}, {THREADS} threads; {', '.join(map(' '.join, software.items()))}.")
    if arguments.json:
        record = {
            "cpu": cpu_model(),
            "threads": THREADS,
            "versions": software,
            "rows": [asdict(c) | {"ratio": c.ratio, "met": c.met} for c in comparisons],
            "bounds": {name: [b._asdict() | {"met": b.met} for b in own] for name, own in bounds.items()},
            "tcelang": [asdict(job) | asdict(timing) for job, timing in ours.items()],
            "pyscf": [asdict(job) | asdict(timing) for job, timings in peers.items() for timing in timings],
        }
        arguments.json.write_text(json.dumps(record, indent=2) + "\n")
    return 0 if all(c.met for c in comparisons) and all(b.met for own in bounds.values() for b in own) else 1


if __name__ == "__main__":
    sys.exit(main())
