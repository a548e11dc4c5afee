"""The compiled machine that runs any formula's program.

Every value is a stretch of one array. An instruction names an operation, the stretch that it writes
and the three that it may read. A stretch of one number is repeated to match a longer one.
"""

import math
from enum import IntEnum, auto

import numpy as np

from kovan.numerics.arrays import IndexTable, Vector
from kovan.numerics.compiler import inline, kernel, subroutine
from kovan.numerics.lanes import WIDTH, Lanes, across, load, spread, store, zeros
from kovan.numerics.struct import Struct
from kovan.numerics.trigonometry import RADIANS_LIMIT, sin_quarters


class Op(IntEnum):
    # Element by element
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    MOD = auto()
    FLOOR_DIVIDE = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    NOT_EQUAL = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    ATAN2 = auto()
    HYPOT = auto()
    WHERE = auto()
    ABS = auto()
    SIGN = auto()
    SQRT = auto()
    CBRT = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG2 = auto()
    LOG10 = auto()
    LOG1P = auto()
    FLOOR = auto()
    CEIL = auto()
    ROUND = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ASINH = auto()
    ACOSH = auto()
    ATANH = auto()
    ERF = auto()
    # Over a whole vector
    SUM = auto()
    PROD = auto()
    MIN = auto()
    MAX = auto()
    CUMSUM = auto()
    RANGE = auto()
    """From the first operand, in steps of the second."""
    GATHER = auto()
    """The first operand's elements, from the second operand in steps of the third."""


class Machine(Struct):
    code: IndexTable
    memory: Vector

    def __init__(self, instructions: list[list[int]], memory: Vector) -> None:
        self.code, self.memory = np.array(instructions, dtype=np.int64).reshape(-1, 9), memory

    @kernel
    def execute(self) -> None:
        code, memory = self.code, self.memory
        for i in range(len(code)):
            op, start, length, a, a_length, b, b_length, c, c_length = code[i]
            if op < Op.SUM.value and length == 1:
                memory[start] = _apply(op, memory[a], memory[b], memory[c])
                continue
            out, x = memory[start : start + length], memory[a : a + a_length]
            y, z = memory[b : b + b_length], memory[c : c + c_length]
            if op <= Op.DIVIDE.value:
                _arithmetic(op, x, y, out)
            elif op in (Op.SIN.value, Op.COS.value):
                _waves(op, x, out)
            elif op == Op.EXP.value:
                for j in range(length):
                    out[j] = math.exp(x[j])
            elif op < Op.SUM.value:
                for j in range(length):
                    out[j] = _apply(
                        op, x[j * (len(x) > 1)], y[j * (len(y) > 1)], z[j * (len(z) > 1)]
                    )
            else:
                _combine(op, x, y[0], z[0], out)


@inline
def _operand(x: Vector, start: int) -> Lanes:
    return load(x, start) if len(x) > 1 else spread(x[0])


@inline
def _arithmetic(op: int, x: Vector, y: Vector, out: Vector) -> None:
    for j in range(0, len(out), WIDTH):
        a, b = _operand(x, j), _operand(y, j)
        if op == Op.ADD.value:
            store(out, j, a + b)
        elif op == Op.SUBTRACT.value:
            store(out, j, a - b)
        elif op == Op.MULTIPLY.value:
            store(out, j, a * b)
        else:
            store(out, j, a / b)


@inline
def _waves(op: int, x: Vector, out: Vector) -> None:
    quarters = 1.0 if op == Op.COS.value else 0.0
    for j in range(len(x)):
        out[j] = sin_quarters(x[j], quarters)
    for j in range(len(x)):
        if not abs(x[j]) <= RADIANS_LIMIT:
            out[j] = _apply(op, x[j], 0.0, 0.0)


@inline
def _combine(op: int, x: Vector, y: float, z: float, out: Vector) -> None:
    if op == Op.SUM.value:
        total = zeros()
        for j in range(0, len(x), WIDTH):
            total += load(x, j)
        out[0] = across(total)
    elif op == Op.RANGE.value:
        for j in range(len(out)):
            out[j] = x[0] + j * y
    elif op == Op.GATHER.value:
        for j in range(len(out)):
            out[j] = x[int(y + j * z)]
    elif op == Op.CUMSUM.value:
        out[0] = x[0]
        for j in range(1, len(x)):
            out[j] = out[j - 1] + x[j]
    else:
        out[0] = x[0]
        for j in range(1, len(x)):
            if op == Op.PROD.value:
                out[0] *= x[j]
            else:
                out[0] = (
                    np.minimum(out[0], x[j]) if op == Op.MIN.value else np.maximum(out[0], x[j])
                )


# fmt: off
@subroutine
def _apply(op: int, x: float, y: float, z: float) -> float:  # noqa: C901 - a table
    if op == Op.ADD.value: return x + y
    if op == Op.SUBTRACT.value: return x - y
    if op == Op.MULTIPLY.value: return x * y
    if op == Op.DIVIDE.value: return x / y
    if op == Op.POWER.value: return math.pow(x, y)
    if op == Op.MOD.value: return float(np.remainder(x, y))
    if op == Op.FLOOR_DIVIDE.value: return float(np.floor_divide(x, y))
    if op == Op.LESS.value: return 1.0 if x < y else 0.0
    if op == Op.LESS_EQUAL.value: return 1.0 if x <= y else 0.0
    if op == Op.EQUAL.value: return 1.0 if x == y else 0.0
    if op == Op.NOT_EQUAL.value: return 1.0 if x != y else 0.0
    if op == Op.MINIMUM.value: return float(np.minimum(x, y))
    if op == Op.MAXIMUM.value: return float(np.maximum(x, y))
    if op == Op.ATAN2.value: return math.atan2(x, y)
    if op == Op.HYPOT.value: return math.hypot(x, y)
    if op == Op.WHERE.value: return y if x != 0 else z
    if op == Op.ABS.value: return abs(x)
    if op == Op.SIGN.value: return float(np.sign(x))
    if op == Op.SQRT.value: return math.sqrt(x)
    if op == Op.CBRT.value: return float(np.cbrt(x))
    if op == Op.EXP.value: return math.exp(x)
    if op == Op.EXPM1.value: return math.expm1(x)
    if op == Op.LOG.value: return math.log(x)
    if op == Op.LOG2.value: return float(np.log2(x))
    if op == Op.LOG10.value: return math.log10(x)
    if op == Op.LOG1P.value: return math.log1p(x)
    if op == Op.FLOOR.value: return float(np.floor(x))
    if op == Op.CEIL.value: return float(np.ceil(x))
    if op == Op.ROUND.value: return float(np.rint(x))
    if op == Op.SIN.value: return math.sin(x)
    if op == Op.COS.value: return math.cos(x)
    if op == Op.TAN.value: return math.tan(x)
    if op == Op.ASIN.value: return math.asin(x)
    if op == Op.ACOS.value: return math.acos(x)
    if op == Op.ATAN.value: return math.atan(x)
    if op == Op.SINH.value: return math.sinh(x)
    if op == Op.COSH.value: return math.cosh(x)
    if op == Op.TANH.value: return math.tanh(x)
    if op == Op.ASINH.value: return math.asinh(x)
    if op == Op.ACOSH.value: return math.acosh(x)
    if op == Op.ATANH.value: return math.atanh(x)
    return math.erf(x)
# fmt: on
