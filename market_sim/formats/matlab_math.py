"""The little arithmetic that MATPOWER's own cases use. It is parsed, and never run as code."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from market_sim._types import Floats, Ints

_LONGEST = 400
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.MatMult: operator.mul,  # stands for .*
    ast.FloorDiv: operator.truediv,  # and for ./
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "acos": np.arccos}
_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "pi": np.pi}
_ALL, _LAST, _SPAN = "_all", "end", "_span"


class Unsupported(ValueError):
    """Not one of the forms that are understood."""


class Arithmetic:
    """Evaluates over named scalars and the fields of the case's struct."""

    def __init__(self, names: Mapping[str, float], fields: Mapping[str, Any]) -> None:
        self._names, self._fields = names, fields
        self.struct = "mpc"

    def value(self, text: str) -> Any:
        """A scalar, or a block of a matrix."""
        with np.errstate(all="ignore"):
            return self._walk(_parse(text))

    def scalar(self, text: str) -> float:
        value = self.value(text)
        if np.ndim(value):
            raise Unsupported
        return float(value)

    def cells(self, text: str) -> tuple[Floats, tuple[Ints, ...]]:
        """The matrix and the index that `mpc.bus(:, [PD QD])` or `mpc.gen(2, 9)` stands for."""
        with np.errstate(all="ignore"):
            return self._cells(_parse(text))

    def _cells(self, node: ast.expr) -> tuple[Floats, tuple[Ints, ...]]:
        match node:
            case ast.Call(func=field, args=[_, _] as axes, keywords=[]):
                matrix = self._matrix(field)
                return matrix, np.ix_(*map(self._indices, axes, matrix.shape))
        raise Unsupported

    def _walk(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return np.float64(str(number))
            case ast.Name(id=name) if name in self._names or name in _CONSTANTS:
                return np.float64(self._names[name] if name in self._names else _CONSTANTS[name])
            case ast.Attribute():
                value = self._field(node)
                if isinstance(value, float):
                    return np.float64(value)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._walk(operand))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                first, second = self._walk(left), self._walk(right)
                if _acts_on_each_cell(sign, first, second):
                    return _OPERATORS[type(sign)](first, second)
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._walk(inner))
            case ast.Call():
                matrix, cells = self._cells(node)
                return matrix[cells].flat[0] if matrix[cells].size == 1 else matrix[cells]
        raise Unsupported

    def _field(self, node: ast.expr) -> Any:
        match node:
            case ast.Attribute(value=ast.Name(id=self.struct), attr=name):
                return self._fields.get(name)
        return None

    def _matrix(self, node: ast.expr) -> Floats:
        matrix = self._field(node)
        if not isinstance(matrix, np.ndarray):
            raise Unsupported
        return matrix

    def _indices(self, node: ast.expr, size: int) -> Ints:
        match node:
            case ast.Name(id=name) if name in (_ALL, _LAST) and size:
                return np.arange(size) if name == _ALL else np.array([size - 1])
            case ast.Call(func=ast.Name(id=name), args=[first, last]) if name == _SPAN:
                return np.arange(self._indices(first, size)[0], self._indices(last, size)[0] + 1)
            case ast.List(elts=items):
                return np.concatenate(
                    [np.empty(0, np.intp), *(self._indices(item, size) for item in items)]
                )
        index = self._walk(node)
        if not (np.ndim(index) == 0 and 1 <= index <= size and index == int(index)):
            raise Unsupported
        return np.array([index], dtype=np.intp) - 1


def _acts_on_each_cell(sign: ast.operator, first: Any, second: Any) -> bool:
    """Anything else is matrix algebra in MATLAB, and NumPy would give it another meaning."""
    if not np.ndim(second):
        return not (isinstance(sign, ast.Pow) and np.ndim(first))
    if isinstance(sign, ast.Mult):
        return not np.ndim(first)
    is_cellwise = isinstance(sign, ast.MatMult | ast.FloorDiv | ast.Add | ast.Sub)
    return is_cellwise and np.shape(first) in ((), np.shape(second))


def _parse(text: str) -> ast.expr:
    """Respell the MATLAB expression in Python's syntax, for Python's parser."""
    foreign = r"[^\w\s.,:()\[\]+*/^-]|\*\*|//|\^[^*/+]*\^|\b\d+(?:\.\d*)?(?![eE][+-]?\d)[A-Za-z_]"
    if len(text) > _LONGEST or re.search(foreign, text, re.ASCII):
        raise Unsupported
    text = re.sub(
        r"\[([\w\s,:]*)\]", lambda row: f"[{','.join(re.findall(r'[^ ,]+', row[1]))}]", text
    )
    text = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", _ALL, text)
    text = re.sub(r"(\w+)\s*:\s*(\w+)", rf"{_SPAN}(\1, \2)", text)
    text = text.replace(".*", "@").replace("./", "//").replace("^", "**")
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise Unsupported from None
