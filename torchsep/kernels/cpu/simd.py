"""A vector of `WIDTH` floats for numba, held in registers.

numba's loop vectoriser keeps no accumulator in a register across an outer loop, which a matrix
product needs. These few operations are plain LLVM vector code, so they compile for any CPU.
"""

import math
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

_FEATURES = getattr(config, "CPU_FEATURES", None) or binding.get_host_cpu_features().flatten()
#: A kernel keeps four vectors as accumulators: 16 of AVX-512's 32 registers, 8 of AVX2's 16.
WIDTH = 64 if "+avx512f" in _FEATURES.split(",") else 16
#: The lanes of a short vector, which runs along the components: one register.
NARROW = 16 if WIDTH == 64 else 8
#: The lanes of a window, which may begin at any number of an array.
WINDOW = 16


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int = WIDTH) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Any) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


@njit
def aligned(vectors: int, like: NDArray[Any]) -> NDArray[Any]:
    """Scratch space that starts on a cache line, so that no load straddles two."""
    raw = np.empty(vectors * WIDTH + 16, like.dtype)
    skip = (-np.intp(raw.ctypes.data) % 64) // raw.itemsize
    return raw[skip : skip + vectors * WIDTH]


def allocated(*shape: int) -> NDArray[np.float32]:
    """An `aligned` array. NumPy asks the system for huge pages, which are quicker to get."""
    size = math.prod(shape)
    flat: NDArray[np.float32] = aligned.py_func(size // WIDTH + 1, np.empty(0, np.float32))
    return flat[:size].reshape(shape)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, vector = signature.args[0], (*signature.args, signature.return_type)[2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    pointer = context.get_value_type(vector).as_pointer()
    return builder.gep(builder.bitcast(data, pointer), [arguments[1]])


def _call(builder: Any, name: str, arguments: Any, *flags: str) -> Any:
    lanes = arguments[0].type
    kind = ir.FunctionType(lanes, [lanes] * len(arguments))
    name = f"llvm.{name}.v{lanes.count}{lanes.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, arguments, fastmath=flags)


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=4)


def _splat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    undefined = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
    first = builder.insert_element(undefined, arguments[0], ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), signature.return_type.lanes), None)
    return builder.shuffle_vector(first, undefined, zeros)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Vector number `index` of a contiguous array."""
    return _Vector(array.dtype)(array, types.intp), _load


@intrinsic
def load_narrow(_: Any, array: Any, index: Any) -> Any:
    return _Vector(array.dtype, NARROW)(array, types.intp), _load


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set vector number `index` of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _Vector(array.dtype, value.lanes)), emit


def _window(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    lanes = ir.VectorType(data.type.pointee, WINDOW)
    return builder.bitcast(builder.gep(data, [arguments[1]]), lanes.as_pointer())


@intrinsic
def load_window(_: Any, array: Any, start: Any) -> Any:
    """`WINDOW` numbers of a contiguous array, from number `start` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_window(context, builder, signature, arguments), align=4)

    return _Vector(array.dtype, WINDOW)(array, types.intp), emit


@intrinsic
def store_window(_: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _window(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _Vector(array.dtype, WINDOW)), emit


@intrinsic
def splat_window(_: Any, value: Any) -> Any:
    return _Vector(types.float32, WINDOW)(types.float32), _splat


@intrinsic
def prefetch(_: Any, array: Any, line: Any) -> Any:
    """Start fetching this cache line of a contiguous array. It may lie past the end."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = builder.mul(arguments[1], arguments[1].type(64))
        emit_prefetch(builder, builder.gep(builder.bitcast(data, cgutils.voidptr_t), [offset]))

    return types.void(array, types.intp), emit


def emit_prefetch(builder: Any, address: Any) -> None:
    word = cgutils.int32_t
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), word(0), word(2), word(1)])


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _Vector(value)(value), _splat


@intrinsic
def splat_narrow(_: Any, value: Any) -> Any:
    return _Vector(value, NARROW)(value), _splat


@intrinsic
def if_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where a < b, `no` in the others."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return a(a, b, yes, no), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""
    return a(a, b, c), lambda _, builder, __, values: _call(builder, "fmuladd", values)


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda _, builder, __, values: builder.fadd(*values)


@intrinsic
def subtract(_: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda _, builder, __, values: builder.fsub(*values)


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lane = arguments[0].type.element
        name = f"llvm.vector.reduce.fadd.v{a.lanes}{lane.intrinsic_name}"
        kind = ir.FunctionType(lane, [lane, arguments[0].type])
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [lane(-0.0), *arguments], fastmath=["reassoc"])

    return a.dtype(a), emit


@intrinsic
def multiply(_: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda _, builder, __, values: builder.fmul(*values)


@intrinsic
def divide(_: Any, a: Any, b: Any) -> Any:
    """a / b to within a few units in the last place, for a finite, non-zero b."""
    return a(a, b), lambda _, builder, __, values: builder.fdiv(*values, flags=["fast"])


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return a(a), lambda _, builder, __, values: _call(builder, "sqrt", values)


@intrinsic
def two_thirds(_: Any, a: Any) -> Any:
    """a^(2/3) for a positive float32, by Newton's method for a^(−1/3) from a guess at its bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, whole = arguments[0], ir.VectorType(ir.IntType(32), a.lanes)
        third = builder.udiv(builder.bitcast(x, whole), whole([3] * a.lanes))
        y = builder.bitcast(builder.sub(whole([0x54A2FA8C] * a.lanes), third), x.type)
        for _ in range(3):
            miss = builder.fsub(x.type([1.0] * a.lanes), reduce(builder.fmul, [x, y, y, y]))
            y = _call(builder, "fmuladd", [builder.fmul(y, x.type([1 / 3] * a.lanes)), miss, y])
        return builder.fmul(x, y)

    return a(a), emit


@intrinsic
def rsqrt(_: Any, a: Any) -> Any:
    """1 / √a to within a few units in the last place, for a finite, positive a."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        root = _call(builder, "sqrt", arguments, "fast")
        return builder.fdiv(ir.Constant(root.type, [1.0] * WIDTH), root, flags=["fast"])

    return a(a), emit
