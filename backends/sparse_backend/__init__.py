"""The backend that can hold tensors as lists of elements."""

from .backend import SparseBackend

__all__ = ["SparseBackend"]
