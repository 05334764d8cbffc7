"""Compiling a kernel, or loading it from its cache."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from numba import typeof
from numba.core import event

from .kernel_cache import KernelCache


class _Announcer(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce

    def on_start(self, _: Any) -> None:
        self._announce()

    def on_end(self, _: Any) -> None:
        pass


def machine_code(kernel: Any, example: Sequence[Any], announce: Callable[[str], None]) -> Callable[..., None]:
    """The kernel for arguments like these. Called directly, it spares the typing of thirty tables."""
    if kernel.stats.cache_path is None:
        message = "Compiling the kernels. There is no folder to cache them in: name one in NUMBA_CACHE_DIR."
    else:
        message = "Compiling the kernels. This is done once; later runs load them from a cache."
        kernel._cache = KernelCache(kernel.py_func)
    signature = tuple(map(typeof, example))
    with event.install_listener("numba:compile", _Announcer(lambda: announce(message))):
        return kernel.compile(signature)
