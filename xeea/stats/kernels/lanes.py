"""Eight floats that numba treats as one number.

Arithmetic on ``Lanes`` is emitted as LLVM vector instructions, so a loop over them is vectorised
by construction, on any CPU, and sums in a fixed order without fast-math.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

WIDTH = 8
Lanes: TypeAlias = Any

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("xeea.Lanes")


_LANES = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def padded(length: int) -> int:
    """The next whole number of lanes' worth of floats."""
    return -(-length // WIDTH) * WIDTH


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros whose last axis is padded to whole lanes, none of which straddles a cache line."""
    shape = (*shape[:-1], padded(shape[-1]))
    size = int(np.prod(shape))
    buffer = np.zeros(size + WIDTH)
    start = -buffer.ctypes.data // 8 % WIDTH
    return buffer[start : start + size].reshape(shape)


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments as vectors, with scalars repeated in every lane."""
    vectors = []
    for kind, value in zip(signature.args, args, strict=True):
        if kind != _LANES:
            value = context.cast(builder, value, kind, types.float64)
            value = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
            value = builder.shuffle_vector(value, value, _INDICES(None))
        vectors.append(value)
    return vectors


def _define_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _typing(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            numeric = all(isinstance(kind, LanesType | types.Number) for kind in (left, right))
            return _LANES if numeric and _LANES in (left, right) else None

        return typer

    @lower_builtin(function, LanesType, LanesType)
    @lower_builtin(function, LanesType, types.Number)
    @lower_builtin(function, types.Number, LanesType)
    def _lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit = getattr(builder, instruction)
        return emit(*_vectors(context, builder, signature, args), flags=("contract",))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _emitting(emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, args))

    return generate


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [value])


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    width = WIDTH
    while width > 1:
        width //= 2
        indices = ir.VectorType(ir.IntType(32), width)
        low, high = (
            builder.shuffle_vector(value, value, indices(list(range(start, start + width))))
            for start in (0, width)
        )
        value = combine(low, high)
    return builder.extract_element(value, ir.IntType(32)(0))


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    """A scalar in every lane."""
    return _LANES(value), _emitting(lambda builder, x: x)


@intrinsic
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then if left < right else otherwise``, lane by lane."""
    return _LANES(left, right, then, otherwise), _emitting(
        lambda builder, a, b, x, y: builder.select(builder.fcmp_ordered("<", a, b), x, y)
    )


@intrinsic
def absolute(typing: Any, value: Any) -> Any:
    return _LANES(value), _emitting(lambda builder, x: _call(builder, "fabs", x))


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _LANES(value), _emitting(lambda builder, x: _call(builder, "sqrt", x))


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(value), _emitting(lambda builder, x: _fold(builder, x, builder.fadd))


@intrinsic
def shift_bits(typing: Any, value: Any, places: Any) -> Any:
    """Shift the bit pattern left, or right for a negative literal."""
    if not isinstance(places, types.IntegerLiteral):
        return None
    amount = _INTEGERS([abs(places.literal_value)] * WIDTH)

    def emit(builder: Any, x: Any, _: Any) -> Any:
        shift = builder.shl if places.literal_value > 0 else builder.lshr
        return builder.bitcast(shift(builder.bitcast(x, _INTEGERS), amount), _FLOATS)

    return _LANES(value, places), _emitting(emit)


@intrinsic
def add_bits(typing: Any, value: Any, plus: Any, minus: Any) -> Any:
    """Integer arithmetic on bit patterns: ``value + plus - minus``."""

    def emit(builder: Any, *vectors: Any) -> Any:
        x, y, z = (builder.bitcast(vector, _INTEGERS) for vector in vectors)
        return builder.bitcast(builder.add(x, builder.sub(y, z)), _FLOATS)

    return _LANES(value, plus, minus), _emitting(emit)


@intrinsic
def as_lanes(typing: Any, array: Any) -> Any:
    """View a contiguous float array, whose last axis is padded, as an array of lanes."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    view_type = types.Array(_LANES, array.ndim, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        view = context.make_array(view_type)(context, builder)
        *shape, length = cgutils.unpack_tuple(builder, source.shape)
        *strides, _ = cgutils.unpack_tuple(builder, source.strides)
        populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=[*shape, builder.udiv(length, length.type(WIDTH))],
            strides=[*strides, length.type(8 * WIDTH)],
            itemsize=length.type(8 * WIDTH),
            meminfo=source.meminfo,
        )
        return impl_ret_borrowed(context, builder, view_type, view._getvalue())

    return view_type(array), generate
