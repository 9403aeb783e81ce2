# numba's extension interface has no types.
# mypy: disable-error-code="no-untyped-call, untyped-decorator, import-untyped, override"
"""A numba type for one SIMD register: 8 doubles or 16 singles that are computed on at once.

numba's own vectoriser gives up on loops over 20 sensors and on any loop that calls exp or log.
With this type a kernel reads as scalar arithmetic, and LLVM splits it into whatever registers the
processor has. `load` picks the width from the array's type. Plain numbers mix in freely.
Called from Python, the same functions work on numpy arrays.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

Lanes = Any  # in annotations; kernels see a LanesType

DOUBLES, SINGLES = 8, 16
_FLAGS = ("contract", "arcp", "nsz")


class LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element, self.bits = element, element.bitwidth
        self.width = DOUBLES if self.bits == 64 else SINGLES
        self.vector = ir.VectorType(
            ir.DoubleType() if self.bits == 64 else ir.FloatType(), self.width
        )
        super().__init__(name=f"Lanes({element})")


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


class _Emitter:
    """Writes LLVM instructions for one kind of lanes."""

    def __init__(self, builder: Any, kind: LanesType) -> None:
        self.builder, self.kind = builder, kind
        self.integers = ir.VectorType(ir.IntType(kind.bits), kind.width)
        self.fraction_bits = 52 if kind.bits == 64 else 23

    def number(self, value: float) -> Any:
        return ir.Constant(self.kind.vector, [value] * self.kind.width)

    def integer(self, value: int) -> Any:
        return ir.Constant(self.integers, [value] * self.kind.width)

    def shuffle(self, value: Any, order: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
        return self.builder.shuffle_vector(value, value, mask)

    def spread(self, scalar: Any) -> Any:
        first = self.builder.insert_element(self.number(0), scalar, ir.IntType(32)(0))
        return self.shuffle(first, [0] * self.kind.width)

    def do(self, instruction: str, left: Any, right: Any) -> Any:
        right = self.number(right) if isinstance(right, float) else right
        return getattr(self.builder, instruction)(left, right, flags=_FLAGS)

    def call(self, name: str, value: Any) -> Any:
        signature = ir.FunctionType(value.type, [value.type])
        name = f"llvm.{name}.v{self.kind.width}f{self.kind.bits}"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, [value])

    def if_above(self, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(">", left, right), then, otherwise)

    def polynomial(self, x: Any, coefficients: list[float]) -> Any:
        """Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
        terms = [self.number(each) for each in coefficients]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            paired = [self.do("fadd", self.do("fmul", high, x), low) for low, high in pairs]
            terms, x = paired + terms[2 * len(paired) :], self.do("fmul", x, x)
        return terms[0]

    def exp(self, x: Any) -> Any:
        """2^k · e^r. The result never gets so small that its square is a slow subnormal."""
        double, builder = self.kind.bits == 64, self.builder
        least = self.number(-80.0 if double else -20.0)
        x = self.if_above(least, x, least, x)
        k = self.call("rint", self.do("fmul", x, 1 / math.log(2)))
        rest = self.do("fsub", x, self.do("fmul", k, math.log(2)))
        series = self.polynomial(rest, [1 / math.factorial(i) for i in range(12 if double else 7)])
        # Adding 1.5 · 2^fraction_bits leaves k in the lowest bits.
        whole = builder.bitcast(self.do("fadd", k, 1.5 * 2.0**self.fraction_bits), self.integers)
        exponent = builder.shl(whole, self.integer(self.fraction_bits))
        scaled = builder.add(builder.bitcast(series, self.integers), exponent)
        return builder.bitcast(scaled, self.kind.vector)

    def log(self, x: Any) -> Any:
        """k·ln 2 + 2·artanh((m − 1) / (m + 1)), for a positive x = 2^k · m with m near 1."""
        builder, shift = self.builder, self.integer(self.fraction_bits)
        bits = builder.bitcast(x, self.integers)
        lowest = builder.bitcast(self.number(math.sqrt(0.5)), self.integers)
        k = builder.ashr(builder.sub(bits, lowest), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(k, shift)), self.kind.vector)
        t = self.do("fdiv", self.do("fsub", m, 1.0), self.do("fadd", m, 1.0))
        terms = [2 / (2 * i + 1) for i in range(8 if self.kind.bits == 64 else 4)]
        series = self.do("fmul", t, self.polynomial(self.do("fmul", t, t), terms))
        whole = self.do("fmul", builder.sitofp(k, self.kind.vector), math.log(2))
        return self.do("fadd", whole, series)

    def total(self, x: Any) -> Any:
        while (half := x.type.count // 2) >= 1:
            halves = (self.shuffle(x, list(range(at, at + half))) for at in (0, half))
            x = self.do("fadd", *halves)
        return self.builder.extract_element(x, ir.IntType(32)(0))


def _define(function: Any, arity: int, emit: Callable[..., Any], scalar: bool = False) -> Any:
    """Teaches numba a function of lanes and numbers, at least one of them lanes."""

    def kind_of(*arguments: Any) -> Any:
        kinds = {each for each in arguments if isinstance(each, LanesType)}
        return kinds.pop() if len(kinds) == 1 else None

    def result(*arguments: Any) -> Any:
        kind = kind_of(*arguments)
        return kind.element if kind and scalar else kind

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = kind_of(*signature.args)
        emitter = _Emitter(builder, kind)
        lanes = [
            value
            if given == kind
            else emitter.spread(context.cast(builder, value, given, kind.element))
            for value, given in zip(values, signature.args, strict=True)
        ]
        return emit(emitter, *lanes)

    typers: dict[int, Any] = {1: lambda a: result(a), 2: lambda a, b: result(a, b)}
    typers[4] = lambda a, b, c, d: result(a, b, c, d)
    type_callable(function)(lambda context: typers[arity])
    for first in range(arity):
        rest = [types.Any] * (arity - first - 1)
        lower_builtin(function, *[types.Number] * first, LanesType, *rest)(lower)
    return function


def _named(name: str, in_python: Callable[..., Any] | None = None) -> Any:
    def function(*arguments: Any) -> Any:
        if in_python is None:
            raise TypeError(f"{name} can only be called from a kernel")
        return in_python(*arguments)

    return function


for _name in ("add", "sub", "mul", "truediv"):
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operator, 2, lambda e, a, b, name=_name: e.do(f"f{name[-3:]}", a, b))

exp = _define(_named("exp", np.exp), 1, _Emitter.exp)
log = _define(_named("log", np.log), 1, _Emitter.log)
sqrt = _define(_named("sqrt", np.sqrt), 1, lambda e, x: e.call("sqrt", x))
total = _define(_named("total"), 1, _Emitter.total, scalar=True)
if_above = _define(
    _named("if_above", lambda a, b, c, d: np.where(a > b, c, d)), 4, _Emitter.if_above
)
larger = _define(_named("larger", np.maximum), 2, lambda e, a, b: e.if_above(a, b, a, b))
smaller = _define(_named("smaller", np.minimum), 2, lambda e, a, b: e.if_above(a, b, b, a))
filled = _define(_named("filled"), 2, lambda e, like, value: value)  # a number, as lanes like these
load = _named("load")  # load(array, index): the lanes from there along the last axis
store = _named("store")  # store(array, index, lanes)

type_callable(load)(lambda context: lambda array, index: LanesType(array.dtype))
type_callable(store)(lambda context: lambda array, index, lanes: types.none)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    index = [
        context.cast(builder, builder.extract_value(values[1], axis), kind, types.intp)
        for axis, kind in enumerate(index_type)
    ]
    element = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(element, LanesType(array_type.dtype).vector.as_pointer())


@lower_builtin(load, types.Array, types.BaseTuple)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


@lower_builtin(store, types.Array, types.BaseTuple, LanesType)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=4)
    return context.get_dummy_value()
