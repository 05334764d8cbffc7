"""The machine-level pieces of the kernels, emitted as LLVM vector code: tile moves, the GEMM tile, locks.

Addresses are byte addresses of float64 data, and strides count elements. LLVM splits a vector that is
wider than the target's, so all of this is right on any target.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from tcelang.planner.sizes import WIDEST

_F64, _I32, _I64, _BIT = ir.DoubleType(), ir.IntType(32), ir.IntType(64), ir.IntType(1)


def _register_tile() -> tuple[int, int, int]:
    """Lanes in a vector, and the rows and vectors of a tile of sums that fills the target's registers."""
    features = config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    if "+avx512f" in features:
        return 8, 8, 3
    return (4, 4, 3) if "+avx" in features else (2, 4, 3)


LANES, TILE_ROWS, TILE_VECTORS = _register_tile()


class _Emitter:
    """An IRBuilder with the few vector operations that we need."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self.vector, self._mask = ir.VectorType(_F64, lanes), ir.VectorType(_BIT, lanes)

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, signature, name), arguments
        )

    def pointer(self, address: Any) -> Any:
        return self.builder.inttoptr(address, _F64.as_pointer())

    def at(self, pointer: Any, index: Any, stride: Any = None) -> Any:
        index = _I64(index) if isinstance(index, int) else index
        return self.builder.gep(pointer, [index if stride is None else self.builder.mul(index, stride)])

    def shuffle(self, a: Any, b: Any, lanes: Sequence[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.VectorType(_I32, self.lanes)(list(lanes)))

    def splat(self, value: Any) -> Any:
        blank = ir.VectorType(value.type, self.lanes)(ir.Undefined)
        return self.shuffle(self.builder.insert_element(blank, value, _I32(0)), blank, [0] * self.lanes)

    def first_lanes(self, count: Any) -> Any:
        lanes = ir.VectorType(_I64, self.lanes)(list(range(self.lanes)))
        return self.builder.icmp_signed("<", lanes, self.splat(count))

    def load(self, pointer: Any, mask: Any = None) -> Any:
        pointer = self.builder.bitcast(pointer, self.vector.as_pointer())
        if mask is None:
            return self.builder.load(pointer, align=8)
        return self.call(
            f"llvm.masked.load.v{self.lanes}f64.p0", self.vector, pointer, _I32(8), mask, self.vector(None)
        )

    def store(self, value: Any, pointer: Any, mask: Any = None) -> None:
        pointer = self.builder.bitcast(pointer, self.vector.as_pointer())
        if mask is None:
            self.builder.store(value, pointer, align=8)
        else:
            self.call(f"llvm.masked.store.v{self.lanes}f64.p0", ir.VoidType(), value, pointer, _I32(8), mask)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self.call(f"llvm.fmuladd.v{self.lanes}f64", self.vector, a, b, c)

    def transposed(self, rows: list[Any]) -> list[Any]:
        n, bit = self.lanes, 1
        while bit < n:
            low = [(lane ^ bit) + n if lane & bit else lane for lane in range(n)]
            high = [lane + n if lane & bit else lane ^ bit for lane in range(n)]
            rows = [self.shuffle(rows[r & ~bit], rows[r | bit], high if r & bit else low) for r in range(n)]
            bit *= 2
        return rows

    def switch(self, value: Any, cases: Sequence[int], emit: Callable[[int], None]) -> None:
        done = self.builder.append_basic_block()
        switch = self.builder.switch(value, done)
        for case in cases:
            block = self.builder.append_basic_block()
            switch.add_case(_I64(case), block)
            self.builder.position_at_end(block)
            emit(case)
            self.builder.branch(done)
        self.builder.position_at_end(done)


STRAIGHT, TRANSPOSED, REPEATED = range(3)


@intrinsic
def move_tiles(
    typing_context: Any,
    form: Any,
    add: Any,
    scale: Any,
    count: Any,
    rows: Any,
    length: Any,
    target: Any,
    target_row: Any,
    target_step: Any,
    source: Any,
    source_row: Any,
    source_step: Any,
) -> Any:
    """Write or add `scale` times each of `count` tiles, `*_step` apart, of `rows` by `length` elements.

    Target rows are contiguous. A STRAIGHT source has the same form, a TRANSPOSED one has `length`
    contiguous rows, and a REPEATED one has one element for each row.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (
            form,
            add,
            scale,
            count,
            rows,
            length,
            target,
            target_row,
            target_step,
            source,
            source_row,
            source_step,
        ) = arguments
        emit = _Emitter(builder, WIDEST)
        mask, scales = emit.first_lanes(length), emit.splat(scale)

        def tiles(case: int) -> None:
            form, adds, height = case // (2 * WIDEST), case // WIDEST % 2, case % WIDEST + 1
            with cgutils.for_range(builder, count) as loop:
                into = emit.at(emit.pointer(target), loop.index, target_step)
                out_of = emit.at(emit.pointer(source), loop.index, source_step)
                if form == TRANSPOSED:
                    last = builder.sub(length, _I64(1))
                    lines = (
                        builder.select(builder.icmp_signed("<", _I64(r), last), _I64(r), last)
                        for r in range(WIDEST)
                    )
                    across = None if height == WIDEST else emit.first_lanes(_I64(height))
                    values = emit.transposed(
                        [emit.load(emit.at(out_of, r, source_row), across) for r in lines]
                    )
                elif form == STRAIGHT:
                    values = [emit.load(emit.at(out_of, r, source_row), mask) for r in range(height)]
                else:
                    values = [emit.splat(builder.load(emit.at(out_of, r, source_row))) for r in range(height)]
                # All loads come first: one that overlaps a recent masked store would wait for it.
                places = [emit.at(into, r, target_row) for r in range(height)]
                values = [builder.fmul(value, scales) for value in values]
                if adds:  # not fused with the product, so that equal terms cancel exactly in a denominator
                    values = [
                        builder.fadd(value, emit.load(place, mask)) for value, place in zip(values, places)
                    ]
                for value, place in zip(values, places):
                    emit.store(value, place, mask)

        variant = builder.add(builder.mul(form, _I64(2)), builder.zext(add, _I64))
        case = builder.add(builder.mul(variant, _I64(WIDEST)), builder.sub(rows, _I64(1)))
        emit.switch(case, range(6 * WIDEST), tiles)

    return types.void(types.int64, types.boolean, types.float64, *[types.int64] * 9), generate


@intrinsic
def move_runs(
    typing_context: Any,
    form: Any,
    add: Any,
    scale: Any,
    count: Any,
    length: Any,
    target: Any,
    target_step: Any,
    source: Any,
    source_step: Any,
) -> Any:
    """Write or add `scale` times each of `count` contiguous runs of any length, STRAIGHT or REPEATED."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        form, add, scale, count, length, target, target_step, source, source_step = arguments
        emit = _Emitter(builder, WIDEST)
        whole = builder.udiv(builder.sub(length, _I64(1)), _I64(WIDEST))
        mask = emit.first_lanes(builder.sub(length, builder.mul(whole, _I64(WIDEST))))
        scales = emit.splat(scale)

        def runs(case: int) -> None:
            with cgutils.for_range(builder, count) as loop:
                into = emit.at(emit.pointer(target), loop.index, target_step)
                out_of = emit.at(emit.pointer(source), loop.index, source_step)
                repeated = emit.splat(builder.load(out_of)) if case // 2 == REPEATED else None

                def vector(number: Any, lanes: Any) -> None:
                    place = emit.at(into, number, _I64(WIDEST))
                    value = repeated or emit.load(emit.at(out_of, number, _I64(WIDEST)), lanes)
                    value = builder.fmul(value, scales)
                    emit.store(
                        builder.fadd(value, emit.load(place, lanes)) if case % 2 else value, place, lanes
                    )

                with cgutils.for_range(builder, whole) as inner:
                    vector(inner.index, None)
                vector(whole, mask)

        case = builder.add(builder.mul(form, _I64(2)), builder.zext(add, _I64))
        emit.switch(case, [2 * form + adds for form in (STRAIGHT, REPEATED) for adds in (0, 1)], runs)

    return types.void(types.int64, types.boolean, types.float64, *[types.int64] * 6), generate


@intrinsic
def keep_small(typing_context: Any) -> Any:
    """Stop LLVM from unrolling and inlining the calling function, whose loops have only a few turns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")

    return types.void(), generate


@intrinsic
def multiply_tile(
    typing_context: Any,
    add: Any,
    rows: Any,
    vectors: Any,
    depth: Any,
    a: Any,
    a_row: Any,
    b: Any,
    b_row: Any,
    c: Any,
) -> Any:
    """Write or add `c[m, n] = sum(a[k, m] * b[k, n])` for a register tile. Rows of `c` lie like `b`'s."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        add, rows, vectors, depth, a, a_row, b, b_row, c = arguments
        emit = _Emitter(builder, LANES)

        def tile(case: int) -> None:
            height, width = case // TILE_VECTORS + 1, case % TILE_VECTORS + 1
            places = [
                emit.at(emit.at(emit.pointer(c), m, b_row), n * LANES)
                for m in range(height)
                for n in range(width)
            ]
            sums = [cgutils.alloca_once(builder, emit.vector) for _ in places]
            for total in sums:
                builder.store(emit.vector(None), total)
            with cgutils.for_range(builder, depth) as loop:
                left, right = (
                    emit.at(emit.pointer(a), loop.index, a_row),
                    emit.at(emit.pointer(b), loop.index, b_row),
                )
                line = [emit.load(emit.at(right, n * LANES)) for n in range(width)]
                for m in range(height):
                    factor = emit.splat(builder.load(emit.at(left, m)))
                    for total, vector in zip(sums[m * width :], line):
                        builder.store(emit.multiply_add(factor, vector, builder.load(total)), total)
            with builder.if_then(add):
                for total, place in zip(sums, places):
                    builder.store(builder.fadd(builder.load(total), emit.load(place)), total)
            for total, place in zip(sums, places):
                emit.store(builder.load(total), place)

        case = builder.add(
            builder.mul(builder.sub(rows, _I64(1)), _I64(TILE_VECTORS)), builder.sub(vectors, _I64(1))
        )
        emit.switch(case, range(TILE_ROWS * TILE_VECTORS), tile)

    return types.void(types.boolean, *[types.int64] * 8), generate


@intrinsic
def floats(typing_context: Any, address: Any) -> Any:
    """An address as a pointer that can be indexed."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], _F64.as_pointer())

    return types.CPointer(types.float64)(types.int64), generate


@intrinsic
def clock(typing_context: Any) -> Any:
    """The processor's count of cycles. Only x86 lets every program read it; elsewhere this is 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_x86 = binding.get_process_triple().startswith("x86_64")
        return _Emitter(builder, 1).call("llvm.readcyclecounter", _I64) if is_x86 else _I64(0)

    return types.int64(), generate


@intrinsic
def add_atomically(typing_context: Any, address: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.atomic_rmw(
            "add", builder.inttoptr(arguments[0], _I64.as_pointer()), arguments[1], "monotonic"
        )

    return types.void(types.int64, types.int64), generate


@intrinsic
def try_lock(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        before = builder.atomic_rmw(
            "xchg", builder.inttoptr(arguments[0], _I64.as_pointer()), _I64(1), "acquire"
        )
        return builder.icmp_signed("==", before, _I64(0))

    return types.boolean(types.int64), generate


@intrinsic
def unlock(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store_atomic(_I64(0), builder.inttoptr(arguments[0], _I64.as_pointer()), "release", 8)

    return types.void(types.int64), generate
