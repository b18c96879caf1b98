"""A number type for compiled code that fills a SIMD register: 8 lanes in double precision, or 16 in single.

Numba vectorises along a loop, but it will not keep a tile of sums in registers, and that is what a matrix
product needs to reach the processor's peak. LLVM maps these operations onto whatever vector unit there
is. They have the operators + − * /, with each other and with plain numbers. Lanes never mix, so a
realization's result does not depend on its neighbours.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

BYTES = 64
#: In double precision.
LANES = BYTES // 8

# Compiled code calls an intrinsic without its first argument, which type checkers cannot know.
intrinsic: Callable[[Callable], Any] = extending.intrinsic


class _Lanes(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")

    @property
    def vector(self) -> ir.VectorType:
        element = ir.DoubleType() if self.dtype.bitwidth == 64 else ir.FloatType()
        return ir.VectorType(element, 8 * BYTES // self.dtype.bitwidth)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _shuffled(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: _Lanes) -> Any:
    """Lanes as they are, and a plain number in every lane."""
    if given == kind:
        return value
    number = context.cast(builder, value, given, kind.dtype)
    first = builder.insert_element(kind.vector(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * kind.vector.count)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _Lanes(signature.args[0].dtype).vector.as_pointer()), [row])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """``array[row]``, for a C-ordered array whose rows fill the lanes."""
    return _Lanes(array.dtype)(array, row), lambda *call: call[1].load(_address(*call), align=4)


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """``array[row] = value``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _spread(context, builder, arguments[2], value, _Lanes(array.dtype))
        builder.store(lanes, _address(context, builder, signature, arguments), align=4)

    return types.none(array, row, value), emit


@intrinsic
def zero(typing: Any, array: Any) -> Any:
    """Zeros, in the precision of an array."""
    kind = _Lanes(array.dtype)
    return kind(array), lambda *call: kind.vector(None)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _across(operation: Callable) -> Any:
    """Fold the lanes into one number, always in the same order."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        while half := value.type.count // 2:
            value = operation(builder, *(_shuffled(builder, value, [*range(i, i + half)]) for i in (0, half)))
        return builder.extract_element(value, ir.IntType(32)(0))

    return intrinsic(lambda typing, a: (a.dtype(a), emit))


#: For code that lays one vector along the lanes.
total, greatest = _across(ir.IRBuilder.fadd), _across(_larger)


def _define(function: Callable, operation: Callable) -> None:
    """Let compiled code call ``function`` on lanes, or on lanes and a plain number."""

    @type_callable(function)
    def typing(context: Any) -> Callable:
        return lambda a, b=None: a if isinstance(a, _Lanes) else b if isinstance(b, _Lanes) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return operation(
            builder, *(_spread(context, builder, *pair, signature.return_type) for pair in pairs)
        )

    for kinds in ([_Lanes], [_Lanes, _Lanes], [_Lanes, types.Number], [types.Number, _Lanes]):
        lower_builtin(function, *kinds)(emit)


def _of_llvm(name: str) -> Callable:
    def call(builder: Any, *arguments: Any) -> Any:
        vector = arguments[0].type
        kind = ir.FunctionType(vector, [vector] * len(arguments))
        whole = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, whole), arguments)

    return call


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        # A product and the sum that takes it may become one instruction.
        _define(_function, partial(getattr(ir.IRBuilder, _instruction), flags=["contract"]))
_define(max, _larger)
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(abs, _of_llvm("fabs"))
_define(math.sqrt, _of_llvm("sqrt"))
_define(math.copysign, _of_llvm("copysign"))
