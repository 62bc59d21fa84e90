"""Machine operations that Numba cannot spell, on LLVM's generic types, so that they run on any CPU."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic

_I32, _I64 = ir.IntType(32), ir.IntType(64)


def counter(width: int) -> Any:
    """A function of (keys, at, key) that counts those of keys[at : at + width] that are below `key`,
    by one vector compare and no branch."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        keys = _load(context, builder, signature, arguments, width)
        one = builder.insert_element(keys.type(ir.Undefined), arguments[2], _I32(0))
        each = builder.shuffle_vector(one, one, ir.VectorType(_I32, width)([0] * width))
        below = builder.icmp_signed("<", keys, each)
        return builder.ctpop(builder.zext(builder.bitcast(below, ir.IntType(width)), _I64))

    def count_below(_typing: Any, keys: Any, at: Any, key: Any) -> Any:
        return types.int64(keys, types.int64, types.int64), emit

    return intrinsic(count_below)


def _load(context: Any, builder: Any, signature: Any, arguments: Any, width: int) -> Any:
    """For a call that begins with (items, at), the vector items[at : at + width]."""
    kind, at = signature.args[0], arguments[1]
    array = context.make_array(kind)(context, builder, arguments[0])
    if config.BOUNDSCHECK:
        for index in at, builder.add(at, _I64(width - 1)):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    vector = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.load(builder.bitcast(builder.gep(array.data, [at]), vector.as_pointer()), align=1)


def _top_bits(_typing: Any, items: Any, at: Any) -> Any:
    """A word whose bit i is the highest bit of items[at + i], for 64 items."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _load(context, builder, signature, arguments, 64)
        return builder.bitcast(builder.icmp_signed("<", vector, vector.type(None)), _I64)

    return types.int64(items, types.int64), emit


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


top_bits: Any = intrinsic(_top_bits)
trailing_zeros: Any = intrinsic(_trailing_zeros)
leading_zeros: Any = intrinsic(_leading_zeros)
