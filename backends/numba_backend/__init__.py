"""The compiled backend: a few table-driven Numba kernels run every plan."""

from .backend import NumbaBackend

__all__ = ["NumbaBackend"]
