"""Describes the hardware and software that a benchmark ran on."""

import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

PACKAGES = ("tcelang", "pyscf", "pytblis", "numba", "numpy", "scipy")


def cpu_field(name: str) -> str:
    """Read a field of the first processor; empty where the system does not list it."""
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else []:
        key, _, value = line.partition(":")
        if key.strip() == name:
            return value.strip()
    return ""


def cpu_model() -> str:
    return cpu_field("model name") or platform.processor() or platform.machine()


def versions() -> dict[str, str]:
    try:
        return {"Python": platform.python_version()} | {package: version(package) for package in PACKAGES}
    except PackageNotFoundError as error:
        # Without pytblis, PySCF would fall back to numpy under the name of its faster setting.
        raise SystemExit(f"{error.name} is missing: pip install -e '.[benchmark]'") from None
