"""Emitting LLVM vector code.

Addresses are byte addresses of float64 data, and strides count elements. LLVM splits a vector that is
wider than the target's, so the code is right on any target.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

F64, I32, I64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


class Emitter:
    """An IRBuilder with the few vector operations that we need."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, signature, name), arguments
        )

    def pointer(self, address: Any) -> Any:
        return self.builder.inttoptr(address, F64.as_pointer())

    def at(self, pointer: Any, index: Any, stride: Any = None) -> Any:
        index = I64(index) if isinstance(index, int) else index
        return self.builder.gep(pointer, [index if stride is None else self.builder.mul(index, stride)])

    def shuffle(self, a: Any, b: Any, lanes: Sequence[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.VectorType(I32, len(lanes))(list(lanes)))

    def splat(self, value: Any, lanes: int) -> Any:
        blank = ir.VectorType(F64, lanes)(ir.Undefined)
        return self.shuffle(self.builder.insert_element(blank, value, I32(0)), blank, [0] * lanes)

    def load(self, pointer: Any, lanes: int) -> Any:
        pointer = self.builder.bitcast(pointer, ir.VectorType(F64, lanes).as_pointer())
        return self.builder.load(pointer, align=8)

    def store(self, value: Any, pointer: Any) -> None:
        self.builder.store(value, self.builder.bitcast(pointer, value.type.as_pointer()), align=8)

    def prefetch(self, pointer: Any) -> None:
        """Ask for a cache line. This never faults, wherever it points."""
        self.call("llvm.prefetch.p0", ir.VoidType(), pointer, I32(0), I32(3), I32(1))

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self.call(f"llvm.fmuladd.v{a.type.count}f64", a.type, a, b, c)

    def switch(self, values: Sequence[Any], cases: Sequence[Sequence[int]], emit: Callable[..., Any]) -> None:
        """Code of its own, from `emit(*case)`, for each case of these values."""
        builder, done = self.builder, self.builder.append_basic_block()
        bounds = [max(column) + 1 for column in zip(*cases)]
        key = I64(0)
        for value, bound in zip(values, bounds):
            key = builder.add(builder.mul(key, I64(bound)), builder.zext(value, I64))
        switch = builder.switch(key, done)
        for case in cases:
            block = builder.append_basic_block()
            switch.add_case(I64(int(np.ravel_multi_index(tuple(case), bounds))), block)
            builder.position_at_end(block)
            emit(*case)
            builder.branch(done)
        builder.position_at_end(done)
