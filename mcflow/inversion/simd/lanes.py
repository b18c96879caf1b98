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
        """Make numba's type for a SIMD vector of floats of the precision ``dtype``.

        It is named after that precision, since numba tells types apart by name.
        """
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")

    @property
    def llvm_vector(self) -> ir.VectorType:
        """The LLVM type of this SIMD vector: 8 doubles or 16 floats."""
        element = ir.DoubleType() if self.dtype.bitwidth == 64 else ir.FloatType()
        return ir.VectorType(element, 8 * BYTES // self.dtype.bitwidth)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        """Tell numba to keep a value of the SIMD type ``lanes_type`` as one LLVM vector.

        ``manager`` is numba's registry of data models.
        """
        super().__init__(manager, lanes_type, lanes_type.llvm_vector)


def _pick_lanes(builder: Any, vector: Any, indices: list[int]) -> Any:
    """Emit LLVM code for ``vector[indices]``, and return that new SIMD vector.

    ``builder`` is llvmlite's writer of instructions.
    """
    mask = ir.VectorType(_INT32, len(indices))(indices)
    return builder.shuffle_vector(vector, vector, mask)


def _broadcast(context: Any, builder: Any, value: Any, value_type: Any, lanes_type: _LanesType) -> Any:
    """Emit LLVM code that copies a plain number into every element of a SIMD vector, and return that.

    ``value_type`` is numba's type of ``value``, and ``lanes_type`` that of the vector. A value that is such a
    vector already is passed on. ``context`` and ``builder`` are numba's code generators.
    """
    if value_type == lanes_type:
        return value
    number = context.cast(builder, value, value_type, lanes_type.dtype)
    in_first_lane = builder.insert_element(lanes_type.llvm_vector(ir.Undefined), number, _INT32(0))
    return _pick_lanes(builder, in_first_lane, [0] * lanes_type.llvm_vector.count)


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit LLVM code for a pointer to SIMD vector number ``row`` of an array, 64 × row bytes into it.

    ``arguments`` are the LLVM values of a call that begins (array, row), and ``signature`` has their numba
    types. ``context`` and ``builder`` are numba's code generators.
    """
    array_type, row_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], row_type, types.intp)
    first_row = builder.bitcast(data, _LanesType(array_type.dtype).llvm_vector.as_pointer())
    return builder.gep(first_row, [row])


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """Read SIMD vector number ``row``, of 64 bytes, from a C-ordered array, without checking bounds.

    Compiled code calls ``load(array, row)``. As a numba intrinsic, this function itself gets the arguments'
    types, and returns the call's signature and its code generator.
    """

    def emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the LLVM instruction that reads one SIMD vector from an array, and return that vector.

        This is numba's code generator for ``load(array, row)``, whose LLVM values are the ``arguments``.
        """
        return builder.load(_row_address(context, builder, signature, arguments), align=_ALIGNMENT)

    return _LanesType(array.dtype)(array, row), emit_load


@intrinsic
def store(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    """Write ``value`` as SIMD vector number ``row``, of 64 bytes, of an array. A number is repeated.

    Compiled code calls ``store(array, row, value)``. As a numba intrinsic, this function itself gets the
    arguments' types, and returns the call's signature and its code generator.
    """

    def emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        """Emit the LLVM instructions that write one SIMD vector into an array.

        This is numba's code generator for ``store(array, row, value)``, whose LLVM values are the
        ``arguments``.
        """
        lanes = _broadcast(context, builder, arguments[2], value, _LanesType(array.dtype))
        builder.store(lanes, _row_address(context, builder, signature, arguments), align=_ALIGNMENT)

    return types.none(array, row, value), emit_store


@intrinsic
def zero(typing_context: Any, array: Any) -> Any:
    """Make a SIMD vector of zeros, in the precision of an array.

    Compiled code calls ``zero(array)``. As a numba intrinsic, this function itself gets the array's type, and
    returns the call's signature and its code generator.
    """
    lanes_type = _LanesType(array.dtype)

    def emit_zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Return the LLVM constant for a SIMD vector of zeros, as numba's code generator for `zero`.

        It needs none of the arguments that numba passes.
        """
        return lanes_type.llvm_vector(None)

    return lanes_type(array), emit_zeros


def _emit_max(builder: Any, a: Any, b: Any) -> Any:
    """Emit LLVM code for the elementwise maximum of two SIMD vectors. Where either is NaN, it is b."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _emit_min(builder: Any, a: Any, b: Any) -> Any:
    """Emit LLVM code for the elementwise minimum of two SIMD vectors. Where either is NaN, it is b."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _reduction(emit_operation: Callable) -> Any:
    """Make a numba intrinsic that folds a SIMD vector into one number, always in the same order.

    ``emit_operation(builder, a, b)`` emits the LLVM code that combines two vectors, such as their sum.
    """

    def emit_folding(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit LLVM code that folds the SIMD vector ``arguments[0]`` into one number, and return that.

        Its two halves are combined, as by their sum or maximum, until one element is left. This is a numba
        code generator, which writes through ``builder``.
        """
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
    """Return numba's type for the result of an operation on operands of the types a and b.

    It is the SIMD vector type if either has it. Otherwise None tells numba that this rule does not apply.
    """
    if isinstance(a, _LanesType):
        return a
    if isinstance(b, _LanesType):
        return b
    return None


def _overload_for_lanes(function: Callable, emit_operation: Callable) -> None:
    """Let compiled code call ``function`` on SIMD vectors, or on one such vector and a plain number.

    ``emit_operation(builder, *vectors)`` emits the LLVM code that does the work, element by element.
    """
    type_callable(function)(lambda context: _result_type)

    def emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit LLVM code for one elementwise operation on SIMD vectors, and return its result.

        ``arguments`` are the operands, with their numba types in ``signature``. A plain number among them is
        first broadcast to a whole vector.
        """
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
    """Emit a call of LLVM's own function ``name``, such as "sqrt", on SIMD vectors; return its value.

    ``builder`` is llvmlite's writer of instructions.
    """
    vector_type = vectors[0].type
    function_type = ir.FunctionType(vector_type, [vector_type] * len(vectors))
    full_name = f"llvm.{name}.v{vector_type.count}{vector_type.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, full_name), vectors)


def _overload_operations() -> None:
    """Teach numba + − * /, min, max, abs, copysign and sqrt on SIMD vectors, element by element."""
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
