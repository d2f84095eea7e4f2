"""The innermost loops, written as LLVM vector code for Numba.

They run over 8 to 100 values, where LLVM's own vectoriser gives up or spends most of its time
in a scalar remainder. LLVM lowers these vectors to whatever the processor has. With an ordinary
loop in place of any one, or without the prefetch, `cfo_estimator` takes 13% to 35% longer.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .plain import HOP

LANES = 8  # complex values in a vector
FIR_WIDTH = 16  # enough sums at once to keep two multipliers busy
PREFETCH = 512  # samples ahead
_FLAGS = ("contract", "nsz")
_ARRAY, _SINGLES, _INDEX = types.complex128[::1], types.complex64[::1], types.intp


class _Vectors:
    """Emits operations on `lanes` interleaved complex values."""

    def __init__(self, builder: Any, lanes: int, part: Any = None) -> None:
        self.builder, self.lanes, self.part = builder, lanes, part or ir.DoubleType()
        self.type = ir.VectorType(self.part, 2 * lanes)

    def address(self, pointer: Any, index: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(pointer, [index]), self.type.as_pointer())

    def load(self, pointer: Any, index: Any) -> Any:
        return self.builder.load(self.address(pointer, index), align=4)

    def pick(self, vector: Any, order: list[int], second: Any = None) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
        return self.builder.shuffle_vector(vector, second or vector, mask)

    def swapped(self, vector: Any, distance: int = 1) -> Any:
        return self.pick(vector, [k ^ distance for k in range(2 * self.lanes)])

    def pairs(self, even: Any, odd: Any) -> Any:
        pair = ir.Constant(ir.VectorType(self.part, 2), [0.0, 0.0])
        for k, value in enumerate((even, odd)):
            pair = self.builder.insert_element(pair, value, ir.IntType(32)(k))
        return self.pick(pair, [0, 1] * self.lanes)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self.builder.fadd(self.builder.fmul(a, b, flags=_FLAGS), c, flags=_FLAGS)

    def scaled_plus(self, factor: Any, x: Any, y: Any) -> Any:
        """factor x + y, for a complex factor."""
        total = self.multiply_add(self.pairs(factor.real, factor.real), x, y)
        crossed = self.pairs(self.builder.fneg(factor.imag), factor.imag)
        return self.multiply_add(crossed, self.swapped(x), total)

    def merged(self, a: Any, b: Any, distance: int) -> Any:
        """Sums of elements `distance` apart: a's where that bit of the index is 0, else b's."""
        size = 2 * self.lanes
        order = [k + size * bool(k & distance) for k in range(size)]
        crossed = self.pick(a, [k ^ distance for k in order], b)
        return self.builder.fadd(self.pick(a, order, b), crossed)

    def summed(self, vector: Any, keep: int) -> Any:
        """The sum of the groups of `keep` elements."""
        size = 2 * self.lanes
        while size > keep:
            size //= 2
            halves = (self.pick(vector, list(range(k, k + size))) for k in (0, size))
            vector = self.builder.fadd(*halves)
        return vector


def _start(context: Any, builder: Any, array: Any, first: Any, kind: Any = _ARRAY) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [first])


def _prefetch(builder: Any, pointer: Any) -> None:
    """Only a hint to the cache, so the address may lie beyond the array."""
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
    builder.call(hint, [builder.bitcast(pointer, cgutils.voidptr_t), word(0), word(3), word(1)])


def _each(
    builder: Any,
    count: Any,
    body: Callable[[_Vectors, Any], None],
    narrow: Callable[[_Vectors], None],
) -> None:
    """Emit `body` for whole vectors, then once for each halving of them that is left over."""
    index = count.type
    count = builder.select(builder.icmp_signed(">", count, index(0)), count, index(0))
    whole = builder.and_(count, index(-LANES))
    with cgutils.for_range_slice(builder, index(0), whole, index(LANES)) as (n, _):
        body(_Vectors(builder, LANES), n)
    lanes = LANES
    while lanes > 1:
        narrow(_Vectors(builder, lanes))
        lanes //= 2
        left_over = builder.icmp_signed("!=", builder.and_(count, index(lanes)), index(0))
        with builder.if_then(left_over):
            body(_Vectors(builder, lanes), builder.and_(count, index(-2 * lanes)))


@intrinsic  # type: ignore[untyped-decorator]
def dot(typing: Any, a: Any, a_first: Any, b: Any, b_first: Any, count: Any) -> Any:
    """The sum of conj(a[a_first + n]) b[b_first + n] over n < count."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = _start(context, builder, *args[:2]), _start(context, builder, *args[2:4])
        zero = _Vectors(builder, LANES).type([0.0] * 2 * LANES)
        sums = [cgutils.alloca_once_value(builder, zero) for _ in ("real", "imag")]

        def body(v: _Vectors, n: Any) -> None:
            x, y = v.load(left, n), v.load(right, n)
            for total, factor in zip(sums, (y, v.swapped(y)), strict=True):
                builder.store(v.multiply_add(x, factor, builder.load(total)), total)

        def narrow(v: _Vectors) -> None:
            halved = [v.summed(builder.load(total), keep=v.lanes) for total in sums]
            sums[:] = [cgutils.alloca_once_value(builder, vector) for vector in halved]

        _each(builder, args[4], body, narrow)
        real, imag = (
            [builder.extract_element(builder.load(total), ir.IntType(32)(k)) for k in (0, 1)]
            for total in sums
        )
        result = context.make_complex(builder, types.complex128)
        result.real, result.imag = builder.fadd(*real), builder.fsub(*imag)
        return result._getvalue()

    return types.complex128(_ARRAY, _INDEX, _ARRAY, _INDEX, _INDEX), emit


@intrinsic  # type: ignore[untyped-decorator]
def axpy(typing: Any, out: Any, out_first: Any, scale: Any, x: Any, first: Any, count: Any) -> Any:
    """out[out_first + n] += scale x[first + n], for n < count."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, source = _start(context, builder, *args[:2]), _start(context, builder, *args[3:5])
        factor = context.make_complex(builder, types.complex128, args[2])

        def body(v: _Vectors, n: Any) -> None:
            total = v.scaled_plus(factor, v.load(source, n), v.load(target, n))
            builder.store(total, v.address(target, n), align=4)

        _each(builder, args[5], body, lambda _: None)
        return context.get_dummy_value()

    return types.none(_ARRAY, _INDEX, types.complex128, _ARRAY, _INDEX, _INDEX), emit


@intrinsic  # type: ignore[untyped-decorator]
def fir(
    typing: Any, out: Any, slot: Any, taps: Any, sign: Any, x: Any, first: Any, step: Any
) -> Any:
    """out[slot + n] = the sum of taps[k] x[first + n + step k], for n < FIR_WIDTH.

    A `sign` of -1 conjugates the taps. The sums stay in registers, unlike those of `axpy`.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        v, source = _Vectors(builder, FIR_WIDTH), _start(context, builder, *args[4:6])
        weights = context.make_array(_ARRAY)(context, builder, args[2])
        zero = v.type([0.0] * 2 * FIR_WIDTH)
        by_real, by_imag = (cgutils.alloca_once_value(builder, zero) for _ in range(2))
        with cgutils.for_range(builder, weights.nitems) as loop:
            tap = builder.load(builder.gep(weights.data, [loop.index]))
            values = v.load(source, builder.mul(loop.index, args[6]))
            for k, total in enumerate((by_real, by_imag)):
                factor = v.pairs(*[builder.extract_value(tap, k)] * 2)
                builder.store(v.multiply_add(factor, values, builder.load(total)), total)
        times_j = v.pairs(builder.fneg(args[3]), args[3])
        result = v.multiply_add(times_j, v.swapped(builder.load(by_imag)), builder.load(by_real))
        target = v.address(_start(context, builder, *args[:2]), args[1].type(0))
        builder.store(result, target, align=4)
        return context.get_dummy_value()

    return types.none(_ARRAY, _INDEX, _ARRAY, types.float64, _ARRAY, _INDEX, _INDEX), emit


@intrinsic  # type: ignore[untyped-decorator]
def centre_hop(
    typing: Any, out: Any, slot: Any, samples: Any, first: Any, lag: Any, rotation: Any
) -> Any:
    """out[slot:slot + HOP] = the Q filter's output from `first`, less its even and odd means."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        v, zero = _Vectors(builder, HOP, ir.FloatType()), args[4].type(0)
        source = _start(context, builder, args[2], args[3], _SINGLES)
        _prefetch(builder, builder.gep(source, [zero.type(PREFETCH)]))
        factor = context.make_complex(builder, types.complex64, args[5])
        early, late = v.load(source, builder.neg(args[4])), v.load(source, zero)
        z = total = v.scaled_plus(factor, early, builder.fneg(late))
        for distance in (4, 8):
            total = builder.fadd(total, v.swapped(total, distance))
        target = v.address(_start(context, builder, args[0], args[1], _SINGLES), zero)
        builder.store(v.multiply_add(total, v.type([-2 / HOP] * 2 * HOP), z), target, align=4)
        return context.get_dummy_value()

    return types.none(_SINGLES, _INDEX, _SINGLES, _INDEX, _INDEX, types.complex64), emit


@intrinsic  # type: ignore[untyped-decorator]
def hop_sums(typing: Any, out: Any, slot: Any, hops: Any, late: Any, early: Any) -> Any:
    """|u|^2, |v|^2, and Re and Im of v^H u, for four hops u from `late` and v from `early`."""
    floats = types.float32[::1]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        v, index = _Vectors(builder, HOP, ir.FloatType()), args[1].type
        starts = [_start(context, builder, args[2], first, _SINGLES) for first in args[3:]]

        def quarter_sums(hop: int) -> Any:
            a, b = (v.load(start, index(hop * HOP)) for start in starts)
            times_j = builder.fmul(v.swapped(b), v.type([-1.0, 1.0] * HOP))
            energies = v.merged(builder.fmul(a, a), builder.fmul(b, b), 1)
            return v.merged(energies, v.merged(builder.fmul(a, b), builder.fmul(a, times_j), 1), 2)

        pairs = [v.merged(quarter_sums(hop), quarter_sums(hop + 1), 4) for hop in (0, 2)]
        target = v.address(_start(context, builder, args[0], args[1], floats), index(0))
        builder.store(v.merged(pairs[0], pairs[1], 8), target, align=4)
        return context.get_dummy_value()

    return types.none(floats, _INDEX, _SINGLES, _INDEX, _INDEX), emit


@intrinsic  # type: ignore[untyped-decorator]
def uncounted(typing: Any, value: Any) -> Any:
    """The value with no owner recorded in its arrays, so that references are not counted."""

    def strip(context: Any, builder: Any, kind: Any, part: Any) -> Any:
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, part)
            array.meminfo = cgutils.get_null_value(array.meminfo.type)
            return array._getvalue()
        for k, inner in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
            stripped = strip(context, builder, inner, builder.extract_value(part, k))
            part = builder.insert_value(part, stripped, k)
        return part

    return value(value), lambda context, builder, _, args: strip(context, builder, value, args[0])
