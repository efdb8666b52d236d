"""Reads the fields of a MATPOWER case file: literals, and the unit conversions that follow them.

Any other code is refused with its line, since skipping it could change the case unnoticed.
"""

import re
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from typing import Any, NoReturn

import numpy as np

from market_sim.errors import InputError
from market_sim.formats import limits
from market_sim.formats.matlab_math import Arithmetic, Unsupported


def _numbered(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), 1)}


# What MATPOWER's idx_* functions return, in order, and what its define_constants defines.
_INDICES = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_cost": [1, 2, *range(1, 6)],
}
_CONSTANTS = {
    **_numbered("PQ PV REF NONE"),
    **_numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"),
    **_numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 "
        "QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
    ),
    **_numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"
    ),
    **_numbered("PW_LINEAR POLYNOMIAL"),
    **_numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_USED = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "A", "N"}
_STRING = r"'[^'\n]*+'|\"[^\"\n]*+\""
_STRING_OR_COMMENT = re.compile(rf"{_STRING}|%.*")
_LITERAL = re.compile(r"(\w+)\.([\w.]+)\s*=\s*([\[{])")
_STATEMENT = re.compile(rf"(?:{_STRING}|[^;])*+")
_OPENS_BLOCK = re.compile(r"(?:^|[;,])\s*(?:if|for|while|switch|try)\b")
_CLOSES_BLOCK = re.compile(r"(?:^|[;,])\s*end\b")


class CaseFile:
    """`fields` holds the struct's values, and `lines` the line of each matrix row."""

    def __init__(self, text: str, label: str) -> None:
        self.fields: dict[str, Any] = {}
        self.lines: dict[str, list[int]] = {}
        self._label = label
        self._names: dict[str, float] = {}
        self._math = Arithmetic(self._names, self.fields)
        self._outputs: dict[str, str] = {}  # in version 1, each variable's field
        self._source = map(self._as_fields, _code_lines(text))
        self._started = self._ended = False
        self._open_ifs = 0
        for number, line in self._source:
            while line := line.lstrip("; \t\f\v"):
                number, line = self._statement(number, line)

    def fail(self, number: int, cause: str) -> NoReturn:
        raise InputError(f"{self._label}, line {number}: {cause}")

    def _as_fields(self, numbered: tuple[int, str]) -> tuple[int, str]:
        """Rewrite the variables of a version 1 case as fields of `mpc`."""

        def field(word: re.Match[str]) -> str:
            return f"mpc.{self._outputs[word[0]]}" if word[0] in self._outputs else word[0]

        number, line = numbered
        return number, re.sub(r"(?<![\w.])[A-Za-z]\w*", field, line) if self._outputs else line

    def _statement(self, number: int, line: str) -> tuple[int, str]:
        """Take one statement; return the line that it ends on, and the rest of that line."""
        literal = _LITERAL.match(line)
        if literal and literal[1] == self._math.struct and not self._ended:
            return self._literal(literal[2], literal[3], number, line[literal.end() :])
        code = _STATEMENT.match(line)[0]  # type: ignore[index]  # it matches the empty string
        try:
            if self._ended and code.strip() != "end":
                raise Unsupported
            if condition := re.fullmatch(r"if\s+(\w+)\s*", line):
                self._branch(number, self._math.scalar(condition[1]))
            else:
                self._apply(code.strip())
        except Unsupported:
            field = re.match(rf"{self._math.struct}\.(\w+)[^=]*=(?!=)", code)
            if self._ended or not field or field[1] in _USED or not _is_one_statement(code):
                self.fail(number, f"MATLAB code that market-sim does not run: {code.strip()[:80]}")
            self.fields[field[1]] = None
        self._started = True
        return number, line[len(code) :]

    def _apply(self, code: str) -> None:
        math = self._math
        target, _, source = (part.strip() for part in code.partition("="))
        field = re.fullmatch(rf"{math.struct}\.([\w.]+)", target)
        header = re.fullmatch(r"function\b\s*\[?([\w\s,]+)\]?", target, re.ASCII)
        if header and not self._started:
            self._declare(re.findall(r"\w+", header[1]))
        elif code in ("define_constants", "define_constants()"):
            self._names.update(_CONSTANTS)
        elif code == "end" and self._open_ifs:
            self._open_ifs -= 1
        elif code in ("end", "return"):
            self._ended = True
        elif source in _INDICES and re.fullmatch(r"\[[\w\s,]*\]", target):
            self._names.update(zip(re.findall(r"\w+", target), _INDICES[source]))
        elif field and re.fullmatch(_STRING, source):
            self.fields[field[1]] = source[1:-1]
        elif field:
            self.fields[field[1]] = math.scalar(source)
        elif target.isidentifier() and target != math.struct:
            self._names[target] = math.scalar(source)
        else:
            matrix, cells = math.cells(target)
            value = math.value(source)
            if np.ndim(value) and value.shape != matrix[cells].shape:
                raise Unsupported
            matrix[cells] = value

    def _declare(self, outputs: list[str]) -> None:
        if len(outputs) == 1:
            self._math.struct = outputs[0]
        else:
            by_place = dict(zip(outputs, _VERSION_1))
            self._outputs = {
                name: name if name in _VERSION_1 else by_place.get(name, name) for name in outputs
            }
            self.fields["version"] = "1"

    def _branch(self, opened: int, condition: float) -> None:
        """Enter the block of an `if`, or skip to its `end`."""
        if condition:
            self._open_ifs += 1
            return
        depth = 1
        for number, line in self._source:
            if depth == 1 and re.search(r"\belse", line):
                self.fail(number, "MATLAB code that market-sim does not run: else")
            depth += len(_OPENS_BLOCK.findall(line)) - len(_CLOSES_BLOCK.findall(line))
            if depth <= 0:
                if line.strip("; \t") != "end":
                    self.fail(number, "the `end` of an `if` must stand on a line of its own")
                return
        self.fail(opened, "this `if` has no `end`")

    def _literal(self, name: str, bracket: str, number: int, line: str) -> tuple[int, str]:
        """Read a matrix or a cell array. Return the line that it ends on, and that line's rest.

        A field that the dispatch does not use may hold anything. If that is not a matrix of
        numbers, later code that reads the field is refused.
        """
        opened, depth = number, 1
        rows, numbers = [], []
        used = name in _USED
        while True:
            if not used:
                line = re.sub(_STRING, " ? ", line)
            inside, rest = line, ""
            for mark in re.finditer(r"[][{}]", line):
                depth += 1 if mark[0] in "[{" else -1
                if not depth:
                    inside, rest = line[: mark.start()], line[mark.end() :]
                    break
            for row in inside.split(";"):
                if cells := row.replace(",", " ").split():
                    rows.append(cells)
                    numbers.append(number)
            if not depth:
                break
            number, line = next(self._source, (0, ""))
            if not number:
                self.fail(opened, f"the bracket of {name} is never closed")
        self.fields[name], self.lines[name] = None, numbers
        if after := rest.partition(";")[0].strip():
            if used or after.strip("'. "):
                self.fail(number, f"MATLAB code that market-sim does not run: {after[:80]}")
        elif bracket == "[":
            with nullcontext() if used else suppress(InputError):
                self.fields[name] = self._matrix(name, rows, numbers)
        return number, rest.partition(";")[2]

    def _matrix(self, name: str, rows: list[list[str]], numbers: list[int]) -> Any:
        try:
            return np.array(rows, dtype=float).reshape(len(rows), -1 if rows else 0)
        except ValueError:
            pass  # ragged rows, or arithmetic in a cell
        width = max(map(len, rows))
        limits.check_table(self._label, cells=width * len(rows))
        matrix = np.full((len(rows), width), np.nan)
        for values, cells, number in zip(matrix, rows, numbers):
            if len(cells) != len(rows[0]) and name != "gencost":
                self.fail(number, f"{len(cells)} values, where {name} began with {len(rows[0])}")
            values[: len(cells)] = [self._cell(cell, number) for cell in cells]
        return matrix

    def _cell(self, cell: str, number: int) -> float:
        try:
            return float(cell)
        except ValueError:
            try:
                return self._math.scalar(cell)
            except Unsupported:
                self.fail(number, f'"{cell[:60]}" is not a number')


def _is_one_statement(code: str) -> bool:
    """Whether it is one statement, with its brackets closed."""
    bare, nested = re.sub(_STRING, "", code[:2000]), 1
    while nested:
        bare, nested = re.subn(r"[(\[{][^(){}\[\]]*[)\]}]", "", bare)
    return len(code) < 2000 and not re.search(r"[(){}\[\],]", bare)


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments, with `...` continuations joined."""
    commented = 0  # the depth of block comments
    continued: list[str] = []  # the parts of a continued line, which began at line `first`
    first = 0
    for number, line in enumerate(text.split("\n"), 1):
        if "%" in line or commented:
            marker = line.strip()
            if commented or marker == "%{":
                commented += (marker == "%{") - (marker == "%}")
                continue
            line = _STRING_OR_COMMENT.sub(
                lambda found: "" if found[0][0] == "%" else found[0], line
            )
        if "..." in line and "'" not in line.partition("...")[0]:
            first = first or number
            continued.append(line.partition("...")[0])
        elif continued:
            yield first, " ".join([*continued, line])
            continued, first = [], 0
        else:
            yield number, line
    if continued:
        yield first, " ".join(continued)
