"""Rewriting a program as cheap products of two tensors, with shared intermediates."""

from tcelang.algebra.factorise.pipeline import factorise

__all__ = ["factorise"]
