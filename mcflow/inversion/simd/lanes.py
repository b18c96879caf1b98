"""A number type for compiled code that fills a SIMD register: 8 lanes in double precision, or 16 in single.

Numba vectorises along a loop, but it will not keep a tile of sums in registers, and that is what a matrix
product needs to reach the processor's peak. LLVM maps these operations onto whatever vector unit there is.

A *row of lanes* is 64 consecutive bytes of a C-ordered array, whatever the array's shape. Compiled code has:

    load(array, row), store(array, row, value), zero(array)     to get a row as one value, and to put it back
    + − * /, min, max, abs, math.sqrt, np.sqrt, math.copysign   lane by lane, also with a plain number
    sum_lanes(value), max_lanes(value)                          from all the lanes to one plain number

Only the last two mix lanes. So with one data set in each lane, no result depends on its neighbours.

The rest of this module extends numba. An *intrinsic* is called with the types of its arguments, and returns
a signature and a function that emits LLVM instructions through a ``builder``.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

#: The size of a row of lanes: the widest vector register, and also a cache line.
BYTES = 64
#: The number of lanes in double precision.
LANES = BYTES // 8

#: Loads and stores promise LLVM no better alignment than a single-precision number has, in bytes.
_ALIGNMENT = 4
_INT32 = ir.IntType(32)

# Compiled code calls an intrinsic without its first argument, which type checkers cannot know.
intrinsic: Callable[[Callable], Any] = extending.intrinsic


class _LanesType(types.Type):
    """Numba's type for one row of lanes, each of which holds a float of the precision ``dtype``."""

    def __init__(self, dtype: types.Float) -> None:
        """Name the type after the precision of its lanes, which is how numba tells types apart."""
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")

    @property
    def llvm_vector(self) -> ir.VectorType:
        """The LLVM type that holds the lanes: 8 doubles or 16 floats."""
        element = ir.DoubleType() if self.dtype.bitwidth == 64 else ir.FloatType()
        return ir.VectorType(element, 8 * BYTES // self.dtype.bitwidth)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        """Tell numba to keep a row of lanes as one LLVM vector."""
        super().__init__(manager, lanes_type, lanes_type.llvm_vector)


def _pick_lanes(builder: Any, vector: Any, indices: list[int]) -> Any:
    """Emit LLVM code for ``vector[indices]``: a new vector made of the listed lanes."""
    mask = ir.VectorType(_INT32, len(indices))(indices)
    return builder.shuffle_vector(vector, vector, mask)


def _broadcast(context: Any, builder: Any, value: Any, value_type: Any, lanes_type: _LanesType) -> Any:
    """Emit LLVM code that copies a plain number into every lane. A value already in lanes is passed on."""
    if value_type == lanes_type:
        return value
    number = context.cast(builder, value, value_type, lanes_type.dtype)
    in_first_lane = builder.insert_element(lanes_type.llvm_vector(ir.Undefined), number, _INT32(0))
    return _pick_lanes(builder, in_first_lane, [0] * lanes_type.llvm_vector.count)


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit LLVM code for the address of a row of lanes, in a call whose arguments begin (array, row)."""
    array_type, row_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], row_type, types.intp)
    first_row = builder.bitcast(data, _LanesType(array_type.dtype).llvm_vector.as_pointer())
    return builder.gep(first_row, [row])


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """Read one row of lanes from a C-ordered array, unchecked. Compiled code calls ``load(array, row)``."""

    def emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the LLVM instruction that reads a row of lanes from an array."""
        return builder.load(_row_address(context, builder, signature, arguments), align=_ALIGNMENT)

    return _LanesType(array.dtype)(array, row), emit_load


@intrinsic
def store(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    """Write one row of lanes, or fill it with a number. Compiled code calls ``store(array, row, value)``."""

    def emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        """Emit the LLVM instructions that write a row of lanes into an array."""
        lanes = _broadcast(context, builder, arguments[2], value, _LanesType(array.dtype))
        builder.store(lanes, _row_address(context, builder, signature, arguments), align=_ALIGNMENT)

    return types.none(array, row, value), emit_store


@intrinsic
def zero(typing_context: Any, array: Any) -> Any:
    """A row of lanes that are all 0, in an array's precision. Compiled code calls ``zero(array)``."""
    lanes_type = _LanesType(array.dtype)

    def emit_zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the LLVM constant for a vector of zeros."""
        return lanes_type.llvm_vector(None)

    return lanes_type(array), emit_zeros


def _emit_max(builder: Any, a: Any, b: Any) -> Any:
    """Emit LLVM code for the larger of two vectors in each lane. If either is NaN, that is b."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _emit_min(builder: Any, a: Any, b: Any) -> Any:
    """Emit LLVM code for the smaller of two vectors in each lane. If either is NaN, that is b."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _reduction(emit_operation: Callable) -> Any:
    """Make an intrinsic that folds all the lanes into one number, always in the same order.

    ``emit_operation(builder, a, b)`` emits the LLVM code that combines two vectors, such as their sum.
    """

    def emit_folding(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit LLVM code that combines the two halves of a vector until one lane is left."""
        vector = arguments[0]
        while vector.type.count > 1:
            indices = list(range(vector.type.count))
            half = len(indices) // 2
            lower_half = _pick_lanes(builder, vector, indices[:half])
            upper_half = _pick_lanes(builder, vector, indices[half:])
            vector = emit_operation(builder, lower_half, upper_half)
        return builder.extract_element(vector, _INT32(0))

    return intrinsic(lambda typing_context, lanes: (lanes.dtype(lanes), emit_folding))


#: The sum and the maximum over the lanes of one row, for code that lays a vector along the lanes.
sum_lanes = _reduction(ir.IRBuilder.fadd)
max_lanes = _reduction(_emit_max)


def _result_type(a: Any, b: Any = None) -> _LanesType | None:
    """Numba's type for an operation on operands of types a and b: lanes if either is, and else None."""
    if isinstance(a, _LanesType):
        return a
    if isinstance(b, _LanesType):
        return b
    return None


def _overload_for_lanes(function: Callable, emit_operation: Callable) -> None:
    """Let compiled code call ``function`` on lanes, or on lanes and a plain number.

    ``emit_operation(builder, *vectors)`` emits the LLVM code that does the work, lane by lane.
    """
    type_callable(function)(lambda context: _result_type)

    def emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit LLVM code that broadcasts any plain operand to all lanes, and then applies the operation."""
        vectors = [
            _broadcast(context, builder, value, value_type, signature.return_type)
            for value, value_type in zip(arguments, signature.args, strict=True)
        ]
        return emit_operation(builder, *vectors)

    lower_builtin(function, _LanesType)(emit_call)
    lower_builtin(function, _LanesType, _LanesType)(emit_call)
    lower_builtin(function, _LanesType, types.Number)(emit_call)
    lower_builtin(function, types.Number, _LanesType)(emit_call)


def _emit_llvm_function(name: str, builder: Any, *vectors: Any) -> Any:
    """Emit a call of one of LLVM's own mathematical functions, such as "sqrt", on whole vectors."""
    vector_type = vectors[0].type
    function_type = ir.FunctionType(vector_type, [vector_type] * len(vectors))
    full_name = f"llvm.{name}.v{vector_type.count}{vector_type.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, full_name), vectors)


def _overload_operations() -> None:
    """Teach numba the arithmetic operators and the few mathematical functions that lanes have."""
    for plain, in_place, instruction in (
        (operator.add, operator.iadd, ir.IRBuilder.fadd),
        (operator.sub, operator.isub, ir.IRBuilder.fsub),
        (operator.mul, operator.imul, ir.IRBuilder.fmul),
        (operator.truediv, operator.itruediv, ir.IRBuilder.fdiv),
    ):
        # "contract" lets a product and the sum that takes it become one instruction.
        emit_arithmetic = partial(instruction, flags=["contract"])
        _overload_for_lanes(plain, emit_arithmetic)
        _overload_for_lanes(in_place, emit_arithmetic)

    _overload_for_lanes(max, _emit_max)
    _overload_for_lanes(min, _emit_min)
    _overload_for_lanes(abs, partial(_emit_llvm_function, "fabs"))
    _overload_for_lanes(math.copysign, partial(_emit_llvm_function, "copysign"))
    _overload_for_lanes(math.sqrt, partial(_emit_llvm_function, "sqrt"))
    # With NumPy's square root too, one formula can serve both arrays and lanes.
    _overload_for_lanes(np.sqrt, partial(_emit_llvm_function, "sqrt"))


_overload_operations()
