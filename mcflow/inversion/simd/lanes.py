"""A number type for compiled code that holds eight realizations side by side, one in each SIMD lane.

Numba vectorises along a loop, but it will not keep a tile of sums in registers, and that is what a matrix
product needs to reach the processor's peak. LLVM maps these operations onto whatever vector unit there
is. Lanes never mix, so a realization's result does not depend on its neighbours.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 8

# Compiled code calls an intrinsic without its first argument, which type checkers cannot know.
intrinsic: Callable[[Callable], Any] = extending.intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _Lanes()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """``array[row]``, for a C-ordered array of shape (rows, LANES)."""
    return _lanes(array, row), lambda c, builder, s, a: builder.load(_address(c, builder, s, a), align=8)


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """``array[row] = value``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(array, row, value), emit


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))

    return _lanes(types.float64), emit


def _call(builder: Any, name: str, arguments: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), arguments
    )


def _binary(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(typing: Any, a: Any, b: Any) -> Any:
        return _lanes(a, b), lambda context, builder, signature, pair: operation(builder, *pair)

    return intrinsic(typed)


add = _binary(lambda builder, a, b: builder.fadd(a, b))
subtract = _binary(lambda builder, a, b: builder.fsub(a, b))
multiply = _binary(lambda builder, a, b: builder.fmul(a, b))
divide = _binary(lambda builder, a, b: builder.fdiv(a, b))
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``."""
    return _lanes(a, b, c), lambda context, builder, signature, arguments: _call(
        builder, "fmuladd", arguments
    )


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of the lanes, for code that lays one vector along them. It always adds in the same order."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, half = arguments[0], LANES // 2
        while half:
            turned = ir.VectorType(ir.IntType(32), LANES)([(lane + half) % LANES for lane in range(LANES)])
            value, half = builder.fadd(value, builder.shuffle_vector(value, value, turned)), half // 2
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(a), emit


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    """The square root."""
    return _lanes(a), lambda context, builder, signature, arguments: _call(builder, "sqrt", arguments)
