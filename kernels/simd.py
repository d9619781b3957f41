"""Vector registers as a Numba type.

Left to itself, LLVM neither blocks a loop into registers nor uses all of AVX-512. With a type
of their own, kernels say what they mean. A number that meets a vector takes its precision, so
no constant needs a cast. Indices count numbers from the start of a C-contiguous array.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from .compile import helper

_FEATURES = numba.config.CPU_FEATURES
HAS_AVX512 = "+avx512f" in (codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES)
REGISTER_BYTES = 64 if HAS_AVX512 else 32
# A vector spans two registers: two chains of dependent steps hide each other's latency.
VECTOR_BYTES = 2 * REGISTER_BYTES
# Every padded length is a multiple of this, whatever the precision and the processor.
PADDING = 32
_FLAGS = ("contract", "nsz")
_INT = ir.IntType(32)

Lowering = tuple[Any, Callable[..., Any]]


class Vector(types.Type):
    def __init__(self, dtype: Any, num_bytes: int = VECTOR_BYTES) -> None:
        self.dtype, self.lanes = dtype, 8 * num_bytes // dtype.bitwidth
        super().__init__(f"Vector({dtype}, {self.lanes})")

    def __call__(self, *arguments: Any) -> Any:
        """A signature that returns this type. Numba's own would read one argument as a cast."""
        return numba.core.typing.signature(self, *arguments)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        lane = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, kind.lanes))


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_INT, len(order))(order))


def _spread(builder: Any, number: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, lanes)(None), number, _INT(0))
    return _shuffle(builder, first, [0] * lanes)


def _as_vector(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    return _spread(builder, context.cast(builder, value, given, kind.dtype), kind.lanes)


def _call(builder: Any, name: str, kind: Vector, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    full_name = name.format(f"v{kind.lanes}f{kind.dtype.bitwidth}")
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), arguments
    )


def _define_operator(symbols: tuple[Any, ...], instruction: str) -> None:
    def generic(self: Any, arguments: Any, keywords: Any) -> Any:
        vectors = {kind for kind in arguments if isinstance(kind, Vector)}
        return vectors.pop()(*arguments) if len(vectors) == 1 else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (
            _as_vector(context, builder, value, given, signature.return_type)
            for value, given in zip(values, signature.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=_FLAGS)

    for symbol in symbols:
        infer_global(symbol)(type("VectorOperator", (AbstractTemplate,), {"generic": generic}))
        for pair in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
            lower_builtin(symbol, *pair)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


def _real(array: Any) -> Any:
    return getattr(array.dtype, "underlying_float", array.dtype)


def _address(context: Any, builder: Any, signature: Any, values: Any, span: Any) -> Any:
    """A pointer to real number `index` of `array`, the first two arguments."""
    kind = signature.args[0]
    if kind.layout != "C":
        raise numba.TypingError("vector access needs a C-contiguous array")
    array = context.make_array(kind)(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    if numba.config.BOUNDSCHECK:
        size = builder.mul(array.nitems, index.type(kind.dtype.bitwidth // _real(kind).bitwidth))
        last = builder.add(index, index.type(span - 1) if isinstance(span, int) else span)
        with builder.if_then(
            builder.or_(
                builder.icmp_unsigned(">=", index, size), builder.icmp_unsigned(">=", last, size)
            )
        ):
            context.call_conv.return_user_exc(builder, IndexError, ("vector is out of bounds",))
    start = builder.bitcast(array.data, context.get_value_type(_real(kind)).as_pointer())
    return builder.gep(start, [index], inbounds=True)


@intrinsic
def lanes_of(typing: Any, array: Any) -> Lowering:
    """How many of this array's numbers a vector holds."""
    lanes = Vector(_real(array)).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Lowering:
    """One real number, with no test for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, 1))

    return _real(array)(array, types.intp), lower


@intrinsic
def set_item(typing: Any, array: Any, index: Any, number: Any) -> Lowering:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, 1))

    return types.none(array, types.intp, _real(array)), lower


def _lower_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    address = _address(context, builder, signature, values, kind.lanes)
    pointer = builder.bitcast(address, context.get_value_type(kind).as_pointer())
    return builder.load(pointer, align=4)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Lowering:
    return Vector(_real(array))(array, types.intp), _lower_load


def _store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Lowering:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _store(builder, _address(context, builder, signature, values, vector.lanes), values[2])

    return types.none(array, types.intp, Vector(_real(array))), lower


def _masked(context: Any, builder: Any, signature: Any, values: Any, kind: Vector) -> list[Any]:
    """The pointer, alignment and mask for the first `count` lanes, the third argument."""
    count = values[2]
    used = builder.select(
        builder.icmp_signed("<", count, count.type(kind.lanes)), count, count.type(kind.lanes)
    )
    address = _address(context, builder, signature, values, builder.sub(used, used.type(1)))
    places = ir.VectorType(_INT, kind.lanes)(list(range(kind.lanes)))
    mask = builder.icmp_signed("<", places, _spread(builder, builder.trunc(used, _INT), kind.lanes))
    return [builder.bitcast(address, context.get_value_type(kind).as_pointer()), _INT(4), mask]


def _whole_or_masked(builder: Any, count: Any, lanes: int) -> Any:
    """Two branches, the first for a whole register: before AVX-512, a mask costs many cycles."""
    is_whole = builder.icmp_signed(">=", count, count.type(lanes))
    return builder.if_else(is_whole.type(0) if HAS_AVX512 else is_whole)


@intrinsic
def register_lanes(typing: Any, array: Any) -> Lowering:
    """How many of this array's real numbers a register holds."""
    lanes = Vector(_real(array), REGISTER_BYTES).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def load_register(typing: Any, array: Any, index: Any, count: Any) -> Lowering:
    """One register's worth, of which at most `count` numbers are read; the rest are zero."""
    kind = Vector(_real(array), REGISTER_BYTES)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = context.get_value_type(kind)
        loaded = cgutils.alloca_once(builder, result)
        with _whole_or_masked(builder, values[2], kind.lanes) as (whole, masked):
            with whole:
                builder.store(_lower_load(context, builder, signature, values), loaded)
            with masked:
                arguments = [*_masked(context, builder, signature, values, kind), result(None)]
                part = _call(builder, "llvm.masked.load.{}.p0", kind, result, arguments)
                builder.store(part, loaded)
        return builder.load(loaded)

    return kind(array, types.intp, types.intp), lower


@intrinsic
def load_whole_register(typing: Any, array: Any, index: Any) -> Lowering:
    """One register's worth. For inner loops: a masked load is slow on Arm and on generic x86."""
    kind = Vector(_real(array), REGISTER_BYTES)
    return kind(array, types.intp), _lower_load


@intrinsic
def store_first(typing: Any, array: Any, index: Any, count: Any, vector: Any) -> Lowering:
    """Store at most `count` lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        with _whole_or_masked(builder, values[2], vector.lanes) as (whole, masked):
            with whole:
                _store(
                    builder, _address(context, builder, signature, values, vector.lanes), values[3]
                )
            with masked:
                arguments = [values[3], *_masked(context, builder, signature, values, vector)]
                _call(builder, "llvm.masked.store.{}.p0", vector, ir.VoidType(), arguments)

    return types.none(array, types.intp, types.intp, vector), lower


@intrinsic
def fill(typing: Any, like: Any, number: Any) -> Lowering:
    """`number` in every lane of a vector like `like`, a vector or an array."""
    kind = like if isinstance(like, Vector) else Vector(_real(like))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], signature.args[1], kind)

    return kind(like, number), lower


@intrinsic
def sqrt(typing: Any, vector: Any) -> Lowering:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "llvm.sqrt.{}", vector, values[0].type, [values[0]])

    return vector(vector), lower


def _keep(comparison: str) -> Any:
    def typer(typing: Any, vector: Any, limit: Any) -> Lowering:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            bound = _as_vector(context, builder, values[1], signature.args[1], vector)
            within = builder.fcmp_ordered(comparison, values[0], bound)
            return builder.select(within, values[0], bound)

        return vector(vector, limit), lower

    return intrinsic(typer)


at_least, at_most = _keep(">"), _keep("<")


@intrinsic
def times_j(typing: Any, vector: Any) -> Lowering:
    """j times complex numbers whose real and imaginary parts alternate."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        swapped = _shuffle(builder, values[0], [lane ^ 1 for lane in range(vector.lanes)])
        return builder.fmul(swapped, swapped.type([-1.0, 1.0] * (vector.lanes // 2)), flags=_FLAGS)

    return vector(vector), lower


@intrinsic
def total_of(typing: Any, vector: Any) -> Lowering:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, half = values[0], vector.lanes // 2
        while half:
            halves = (_shuffle(builder, value, list(range(at, at + half))) for at in (0, half))
            value, half = builder.fadd(*halves), half // 2
        return builder.extract_element(value, _INT(0))

    return numba.core.typing.signature(vector.dtype, vector), lower


def _series(parity: int, num_terms: int) -> list[float]:
    """Coefficients in x² of cos 2πx, or of sin 2πx over x, nearly minimax for |x| ≤ 1/2."""
    from numpy.polynomial import chebyshev

    taylor = np.zeros(40)
    for power in range(parity, len(taylor), 2):
        taylor[power] = (-1) ** (power // 2) * math.pi**power / math.factorial(power)
    shortened = chebyshev.cheb2poly(chebyshev.poly2cheb(taylor)[: 2 * num_terms - 1 + parity])
    return list((shortened * 2.0 ** np.arange(len(shortened)))[parity::2])


@intrinsic
def cos_sin(typing: Any, turns: Any) -> Lowering:
    """The cosine and sine of 2π·turns. In turns, range reduction is one exact subtraction."""
    num_terms = 6 if turns.dtype.bitwidth == 32 else 11

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0].type
        rest = builder.fsub(values[0], _call(builder, "llvm.rint.{}", turns, vector, [values[0]]))
        square = builder.fmul(rest, rest)
        sums = []
        for parity in 0, 1:
            terms = [vector([float(term)] * turns.lanes) for term in _series(parity, num_terms)]
            total = terms.pop()
            while terms:
                product = builder.fmul(total, square, flags=_FLAGS)
                total = builder.fadd(product, terms.pop(), flags=_FLAGS)
            sums.append(total)
        pair = [sums[0], builder.fmul(sums[1], rest)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(turns, 2)(turns), lower


@helper
def scratch(size: int, like: Any) -> Any:
    """Zeros of `like`'s type that start on a cache line, so that no load straddles two."""
    room = np.zeros(size + 16, like.dtype)
    skip = (-np.intp(room.ctypes.data) % 64) // room.itemsize
    return room[skip : skip + size]


@helper
def padded(length: int) -> int:
    return (length + PADDING - 1) // PADDING * PADDING
