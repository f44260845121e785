"""A few float32 numbers that kernels treat as one.

A spot's window is about eight pixels wide: too short a loop for the compiler to vectorise by itself.
Lanes take + - * / with each other and with numbers. LLVM maps them to what the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
WIDE = 32  # several registers at once keep the processor busy through a long chain of operations
AHEAD = 1024  # numbers between those in use and those to prefetch: a page, at whose end the processor stops guessing
Lanes = Any
_LINE = 64  # bytes
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes{count}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.count))


def _common(*kinds: Any) -> Any:
    """The lanes among these types, or else float32."""
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), types.float32)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _spread(builder: Any, value: Any, count: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INT(0))
    return _shuffle(builder, one, one, [0] * count)


def _alike(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, each as their common type."""
    common, result = _common(*signature.args), []
    for value, kind in zip(values, signature.args, strict=True):
        if kind != common:
            value = context.cast(builder, value, kind, types.float32)
            if common != types.float32:
                value = _spread(builder, value, common.count)
        result.append(value)
    return result


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def _type(context: Any) -> Any:
        return lambda left, right: None if _common(left, right) == types.float32 else _common(left, right)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_alike(context, builder, signature, values))

    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    indices = cgutils.unpack_tuple(builder, values[1])
    indices = [context.cast(builder, *pair, types.intp) for pair in zip(indices, signature.args[1], strict=True)]
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], array, indices)
    return builder.bitcast(pointer, vector.as_pointer())


def _loader(count: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        """Neighbours along the last axis of a float32 array, from a tuple of indices on. Bounds are not checked."""

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = ir.VectorType(_FLOAT, count)
            return builder.load(_address(context, builder, signature, values, vector), align=4, typ=vector)

        return _LanesType(count)(array, types.UniTuple(types.intp, len(index))), lower

    return load


load, load_four, load_wide = _loader(LANES), _loader(4), _loader(WIDE)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of load."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, values[2].type), align=4)

    return types.void(array, types.UniTuple(types.intp, len(index)), value), lower


@intrinsic
def add_to(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Add lanes to neighbours in a float64 array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), value.count)
        address = _address(context, builder, signature, values, vector)
        sums = builder.fadd(builder.load(address, align=8, typ=vector), builder.fpext(values[2], vector))
        builder.store(sums, address, align=8)

    return types.void(array, index, value), lower


@intrinsic
def running_max(typing: Any, array: Any, index: Any, floor: Any) -> Any:
    """Raise each of LANES neighbours in a uint32 array to the floor and to those before it. Returns the last."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def larger(first: Any, second: Any) -> Any:
            return builder.select(builder.icmp_unsigned(">", first, second), first, second)

        vector = ir.VectorType(_INT, LANES)
        address = _address(context, builder, signature, values, vector)
        highest = builder.load(address, align=4, typ=vector)
        for back in 1, 2, 4:
            highest = larger(highest, _shuffle(builder, highest, highest, [max(k - back, 0) for k in range(LANES)]))
        builder.store(larger(highest, _spread(builder, values[2], LANES)), address, align=4)
        return larger(builder.extract_element(highest, _INT(LANES - 1)), values[2])

    return types.uint32(array, types.UniTuple(types.intp, len(index)), types.uint32), lower


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for a place in an array to be brought into the cache. It may lie past the end."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, ir.IntType(8))
        prototype = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])  # to be read, soon, as data

    return types.void(array, types.UniTuple(types.intp, len(index))), lower


@intrinsic
def ramp(typing: Any) -> Any:
    """0, 1, ... 7."""
    return _LanesType(LANES)(), lambda *_: ir.Constant(ir.VectorType(_FLOAT, LANES), list(map(float, range(LANES))))


@intrinsic
def zeros(typing: Any) -> Any:
    return _LanesType(LANES)(), lambda *_: ir.Constant(ir.VectorType(_FLOAT, LANES), [0.0] * LANES)


@intrinsic
def four(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.Constant(ir.VectorType(_FLOAT, 4), None)
        for lane, value in enumerate(values):
            vector = builder.insert_element(vector, value, _INT(lane))
        return vector

    return _LanesType(4)(*[types.float32] * 4), lower


@intrinsic
def gather(typing: Any, values: Any, indices: Any, first: Any) -> Any:
    """values[indices[first : first + LANES]], for float32 values and uint32 indices, both contiguous."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, places = (context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 1))
        vector, start = ir.Constant(ir.VectorType(_FLOAT, LANES), None), builder.gep(places, [arguments[2]])
        for lane in range(LANES):
            index = builder.zext(builder.load(builder.gep(start, [_INT(lane)])), arguments[2].type)
            vector = builder.insert_element(vector, builder.load(builder.gep(source, [index])), _INT(lane))
        return vector

    return _LanesType(LANES)(values, indices, types.intp), lower


@intrinsic
def joined(typing: Any, first: Any, second: Any) -> Any:
    """Twice as many lanes: those of the first, then those of the second."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[1], list(range(2 * first.count)))

    return _LanesType(2 * first.count)(first, first), lower


@intrinsic
def swapped(typing: Any, value: Any) -> Any:
    """Each even lane changes places with the next."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[0], [lane ^ 1 for lane in range(value.count)])

    return value(value), lower


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, count = values[0], value.count
        while count := count // 2:
            halves = (_shuffle(builder, vector, vector, list(range(start, start + count))) for start in (0, count))
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, _INT(0))

    return types.float32(value), lower


@intrinsic
def any_above(typing: Any, value: Any, limit: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(
            builder.fcmp_ordered(">", *_alike(context, builder, signature, values)),
            ir.IntType(_common(value, limit).count),
        )
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(value, limit), lower


# The rest takes lanes or one number, which it makes float32.


def _integers(value: Any) -> Any:
    return ir.VectorType(_INT, value.type.count) if isinstance(value.type, ir.VectorType) else _INT


def _constant(kind: Any, number: int) -> Any:
    return ir.Constant(kind, [number] * kind.count if isinstance(kind, ir.VectorType) else number)


def _choice(comparison: str) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = _alike(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)

    return lower


def _llvm_function(name: str) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _alike(context, builder, signature, values)
        kind = parts[0].type
        suffix = f"v{kind.count}f32" if isinstance(kind, ir.VectorType) else "f32"
        prototype = ir.FunctionType(kind, [kind] * len(parts))
        return builder.call(cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.{suffix}"), parts)

    return lower


@intrinsic
def at_least(typing: Any, value: Any, floor: Any) -> Any:
    return _common(value, floor)(value, floor), _choice(">")


@intrinsic
def at_most(typing: Any, value: Any, ceiling: Any) -> Any:
    return _common(value, ceiling)(value, ceiling), _choice("<")


@intrinsic
def if_below(typing: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """NaN is below nothing."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, *choices = _alike(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", left, right), *choices)

    return _common(value, limit, then, otherwise)(value, limit, then, otherwise), lower


@intrinsic
def multiply_add(typing: Any, value: Any, factor: Any, addend: Any) -> Any:
    """value * factor + addend, in one instruction where the processor has it."""
    return _common(value, factor, addend)(value, factor, addend), _llvm_function("fmuladd")


@intrinsic
def polynomial(typing: Any, value: Any, terms: Any) -> Any:
    """By Horner's rule. The terms are a tuple of float32, highest power first."""
    kind = _common(value)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, *rest = cgutils.unpack_tuple(builder, values[1])
        for done, term in enumerate(rest):
            step = kind(kind if done else types.float32, value, types.float32)
            result = _llvm_function("fmuladd")(context, builder, step, [result, values[0], term])
        return result

    return kind(value, terms), lower


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _common(value)(value), _llvm_function("sqrt")


@intrinsic
def split_power(typing: Any, value: Any) -> Any:
    """(m, e) with value = m * 2**e and m within a factor of √2 of 1, for a positive value."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (number,) = _alike(context, builder, signature, values)
        whole = _integers(number)
        bits = builder.bitcast(number, whole)
        exponent = builder.ashr(builder.sub(bits, _constant(whole, 0x3F3504F3)), _constant(whole, 23))  # bits of √½
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _constant(whole, 23))), number.type)
        return context.make_tuple(builder, signature.return_type, [mantissa, builder.sitofp(exponent, number.type)])

    return types.UniTuple(_common(value), 2)(value), lower


@intrinsic
def split_whole(typing: Any, value: Any) -> Any:
    """(f, 2**n) with value = n + f, n whole and f from -1 to 1, for a value from -126 to 127."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (number,) = _alike(context, builder, signature, values)
        whole = _integers(number)
        count = builder.fptosi(number, whole)
        power = builder.bitcast(
            builder.shl(builder.add(count, _constant(whole, 127)), _constant(whole, 23)), number.type
        )
        rest = builder.fsub(number, builder.sitofp(count, number.type))
        return context.make_tuple(builder, signature.return_type, [rest, power])

    return types.UniTuple(_common(value), 2)(value), lower


def aligned(shape: int | tuple[int, ...], kind: type = np.float32) -> np.ndarray:
    """np.empty that starts on a cache line, so that lanes do not straddle two."""
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    room = np.empty(size + _LINE, np.uint8)
    return room[-room.ctypes.data % _LINE :][:size].view(kind).reshape(shape)
