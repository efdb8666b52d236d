"""The little arithmetic that MATPOWER's own cases use. It is parsed and walked, never run."""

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
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "acos": np.arccos}
_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "pi": np.pi}
_ALL_ROWS = "_all"


class Unsupported(ValueError):
    """Not one of the forms that are understood."""


class Arithmetic:
    """Evaluates over named scalars and the fields of the case's struct."""

    def __init__(self, names: Mapping[str, float], fields: Mapping[str, Any]) -> None:
        self._names, self._fields = names, fields
        self.struct = "mpc"

    def value(self, text: str) -> Any:
        """A scalar, or a block of whole columns."""
        with np.errstate(all="ignore"):
            return self._walk(_parse(text))

    def scalar(self, text: str) -> float:
        value = self.value(text)
        if np.ndim(value):
            raise Unsupported
        return float(value)

    def columns(self, text: str) -> tuple[Floats, Ints]:
        """The matrix and columns that `mpc.bus(:, [PD QD])` stands for."""
        match _parse(text):
            case ast.Call(func=field, args=[ast.Name(id=rows), columns], keywords=[]):
                if rows == _ALL_ROWS:
                    matrix = self._matrix(field)
                    return matrix, self._indices(columns, matrix.shape[1])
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
                # Anything more is matrix algebra in MATLAB, and would mean something else here.
                scaling = isinstance(sign, ast.Mult) and not np.ndim(first)
                if scaling or not (
                    np.ndim(second) or (isinstance(sign, ast.Pow) and np.ndim(first))
                ):
                    return _OPERATORS[type(sign)](first, second)
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._walk(inner))
            case ast.Call(func=field, args=[rows, columns], keywords=[]):
                matrix = self._matrix(field)
                block = matrix[:, self._indices(columns, matrix.shape[1])]
                if isinstance(rows, ast.Name) and rows.id == _ALL_ROWS:
                    return block
                if (cells := block[self._indices(rows, len(matrix))]).size == 1:
                    return cells[0, 0]
        raise Unsupported

    def _field(self, node: ast.expr) -> Any:
        match node:
            case ast.Attribute(value=ast.Name(id=self.struct), attr=name):
                return self._fields.get(name)
        return None

    def _matrix(self, node: ast.expr) -> Floats:
        if not isinstance(matrix := self._field(node), np.ndarray):
            raise Unsupported
        return matrix

    def _indices(self, node: ast.expr, size: int) -> Ints:
        values = [
            self._walk(item) for item in (node.elts if isinstance(node, ast.List) else [node])
        ]
        if not all(np.ndim(v) == 0 and 1 <= v <= size and v == int(v) for v in values):
            raise Unsupported
        return np.array(values, dtype=np.intp) - 1


def _parse(text: str) -> ast.expr:
    foreign = r"[^\w\s.,:()\[\]+*/^-]|\*\*|\^[^*/+]*\^|\b\d+(?:\.\d*)?(?![eE][+-]?\d)[A-Za-z_]"
    if len(text) > _LONGEST or re.search(foreign, text, re.ASCII):
        raise Unsupported
    text = re.sub(
        r"\[([\w\s,]*)\]", lambda row: f"[{','.join(re.findall(r'[^ ,]+', row[1]))}]", text
    )
    text = re.sub(r"\(\s*:", f"({_ALL_ROWS}", text).replace("^", "**")
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise Unsupported from None
