"""Machine operations that Numba cannot spell, on LLVM's generic types, so that they run on any CPU."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic

_I64 = ir.IntType(64)


def counter(width: int) -> Any:
    """A function of (keys, at, key) that counts those of keys[at : at + width] that are below `key`,
    by one vector compare and no branch."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        if config.BOUNDSCHECK:
            for index in arguments[1], builder.add(arguments[1], _I64(width - 1)):
                cgutils.do_boundscheck(context, builder, index, array.nitems)
        vector = ir.VectorType(_I64, width)
        address = builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer())
        one = builder.insert_element(vector(ir.Undefined), arguments[2], ir.IntType(32)(0))
        each = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), width)([0] * width))
        below = builder.icmp_signed("<", builder.load(address, align=8), each)
        return builder.ctpop(builder.zext(builder.bitcast(below, ir.IntType(width)), _I64))

    def count_below(_typing: Any, keys: Any, at: Any, key: Any) -> Any:
        return types.int64(keys, types.int64, types.int64), emit

    return intrinsic(count_below)


def _trailing_zeros(_typing: Any, key: Any) -> Any:
    """The zero bits at the low end of `key`; 64 for 0."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


def _leading_zeros(_typing: Any, key: Any) -> Any:
    """The zero bits at the high end of `key`; 64 for 0."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


trailing_zeros: Any = intrinsic(_trailing_zeros)
leading_zeros: Any = intrinsic(_leading_zeros)
