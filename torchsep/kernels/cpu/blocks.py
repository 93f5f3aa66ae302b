"""The small matrix products that the CPU kernels are made of, with their sums in registers."""

from itertools import product
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from torchsep.kernels.cpu.simd import NARROW, emit_prefetch


def block(
    rows: int, vectors: int, *, adds: bool = False, ahead: int = 0, apart: bool = False
) -> Any:
    """A function that writes A · B, of so many rows and `NARROW` vectors. It `adds`, or replaces.

    It takes the inner size, and each of A, B and the result as a tuple: an array, the place where
    it begins, and the step between its rows. For A those count numbers, and the step between its
    columns follows. For the others they count vectors. B is fetched so many rows `ahead`.
    With `apart` each row of A gets a register, or the compiler would add up its place each time.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        whole, number = cgutils.intp_t, context.get_value_type(signature.args[1][0].dtype)
        vector, firsts = (ir.VectorType(own, NARROW) for own in (number, cgutils.int32_t))

        def address(matrix: int, row: Any, column: Any) -> Any:
            array, start, *steps = cgutils.unpack_tuple(builder, arguments[matrix])
            data = context.make_array(signature.args[matrix][0])(context, builder, array).data
            for index, step in zip((row, column), (*steps, whole(1)), strict=False):
                start = builder.add(start, builder.mul(index, step))
            kind = number if matrix == 1 else vector
            return builder.gep(builder.bitcast(data, kind.as_pointer()), [start])

        places = product(range(rows), range(vectors))
        results = {own: address(3, *map(whole, own)) for own in places}
        starts = (builder.load(own, align=4) if adds else vector(None) for own in results.values())
        sums = [cgutils.alloca_once_value(builder, own) for own in starts]
        lines = [address(1, whole(row), whole(0)) for row in range(rows)]
        if apart:
            hidden = ir.FunctionType(lines[0].type, [lines[0].type])
            lines = [builder.asm(hidden, "", "=r,0", [own], False) for own in lines]
        with cgutils.for_range(builder, arguments[0]) as loop:
            for column in range(0, vectors if ahead else 0, 16 // NARROW):
                later = builder.add(loop.index, whole(ahead))
                emit_prefetch(builder, address(2, later, whole(column)))
            along = builder.mul(loop.index, builder.extract_value(arguments[1], 3))
            for (row, column), total in zip(results, sums, strict=True):
                a = builder.load(builder.gep(lines[row], [along]))
                a = builder.insert_element(vector(None), a, whole(0))
                b = builder.load(address(2, loop.index, whole(column)), align=4)
                term = builder.fmul(
                    builder.shuffle_vector(a, a, firsts(None)), b, flags=["contract"]
                )
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for result, total in zip(results.values(), sums, strict=True):
            builder.store(builder.load(total), result, align=4)

    return intrinsic(lambda _, n, a, b, out: (types.void(types.intp, a, b, out), emit))


def any_rows(vectors: int, **settings: Any) -> Any:
    """The same for any number of rows, which it takes first."""
    most = 6 if vectors > 1 else 8
    tall, short, single = (block(rows, vectors, **settings) for rows in (most, 4, 1))

    @njit(forceinline=True)
    def multiply(rows: int, n: int, a: Any, b: Any, out: Any) -> None:
        row = 0
        while row < rows:
            left, result = (
                (a[0], a[1] + row * a[2], a[2], a[3]),
                (out[0], out[1] + row * out[2], out[2]),
            )
            if rows - row >= most and rows - row != most + 2:
                tall(n, left, b, result)
                row += most
            elif rows - row >= 4:
                short(n, left, b, result)
                row += 4
            else:
                single(n, left, b, result)
                row += 1

    return multiply
