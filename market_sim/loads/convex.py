"""A load system stated as a convex program, for the central problems and for responding."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from market_sim._types import Floats
from market_sim.errors import InputError
from market_sim.loads.protocol import PriceSignal, Response
from market_sim.solvers import Program, Solution, Solver, Unbounded, sparse, triplets

_ZERO_PRICE = 1e-8  # $/MWh; a smaller price is the rounding error of a zero
_RESCALE = 100.0  # a program is scaled anew when prices have grown or shrunk by this factor


@dataclass(frozen=True, eq=False)
class ConvexProgram:
    """Decisions x with disutility `x'Hx/2 + cost'x + constant` and load `load @ x + load_offset`.

    They obey `matrix @ x = rhs` and `lower <= x <= upper`; an inequality needs a slack variable.
    Matrices may be dense or sparse, and a scalar stands for a whole vector. An asymmetric but
    monotone H states a game without a potential.

    Attributes:
        load: A^FL, in MW per unit of x, with one row for each of the system's buses.
        scale: The typical size of x, which helps the solvers.
    """

    load: Any
    cost: Any
    hessian: Any = None
    matrix: Any = None
    rhs: Any = 0.0
    lower: Any = 0.0
    upper: Any = np.inf
    constant: float = 0.0
    load_offset: Any = 0.0
    scale: Any = 1.0

    @cached_property
    def _load(self) -> sp.csc_array:
        return sp.csc_array(self.load, dtype=float)

    @cached_property
    def _standard(self) -> Program:
        size = self._load.shape[1]

        def matrix(given: Any, rows: int) -> sp.csc_array:
            return sparse((rows, size)) if given is None else sp.csc_array(given, dtype=float)

        def vector(given: Any, length: int = size) -> Floats:
            return np.broadcast_to(given, length).astype(float)

        hessian, constraints = matrix(self.hessian, size), matrix(self.matrix, 0)
        if hessian.shape != (size, size) or constraints.shape[1] != size:
            raise InputError(f"a program's matrices need a column for each of its {size} decisions")
        return Program(
            hessian,
            vector(self.cost),
            constraints,
            vector(self.rhs, constraints.shape[0]),
            vector(self.lower),
            vector(self.upper),
            vector(self.scale),
            np.zeros(constraints.shape[0]),
        )


def standard_form(program: ConvexProgram) -> tuple[Program, sp.csc_array, Floats]:
    """The program for the solvers, its load matrix and its load offset."""
    offset = np.broadcast_to(program.load_offset, program._load.shape[0]).astype(float)
    return program._standard, program._load, offset


def side_by_side(programs: Sequence[ConvexProgram]) -> ConvexProgram:
    """Join independent programs into one, whose variables and loads follow one another."""
    parts, loads, offsets = zip(*map(standard_form, programs))
    return ConvexProgram(
        load=_block_diagonal(loads),
        cost=np.concatenate([part.cost for part in parts]),
        hessian=_block_diagonal([part.hessian for part in parts]),
        matrix=_block_diagonal([part.matrix for part in parts]),
        rhs=np.concatenate([part.rhs for part in parts]),
        lower=np.concatenate([part.lower for part in parts]),
        upper=np.concatenate([part.upper for part in parts]),
        constant=sum(program.constant for program in programs),
        load_offset=np.concatenate(offsets),
        scale=np.concatenate([part.scale for part in parts]),
    )


def _block_diagonal(blocks: Sequence[sp.csc_array]) -> sp.csc_array:
    entries, top, left = [], 0, 0
    for block in blocks:
        rows, columns, values = triplets(block)
        entries.append((top + rows, left + columns, values))
        top += block.shape[0]
        left += block.shape[1]
    return sparse((top, left), *entries)


def value(program: ConvexProgram, x: Floats) -> float:
    standard = program._standard
    return float(x @ (standard.hessian @ x / 2 + standard.cost)) + program.constant


def load_of(program: ConvexProgram, x: Floats) -> Floats:
    return program._load @ x + program.load_offset


def tangent_program(program: Program, x: Floats) -> Program:
    """The program with its objective linearised at `x`. A wide box around `x` keeps it bounded."""
    reach = np.maximum(np.abs(x), program.scale)
    in_objective = (program.cost != 0) | (program.hessian.diagonal() != 0)
    return replace(
        program.without_objective(),
        cost=program.gradient(x),
        lower=np.where(np.isinf(program.lower) & in_objective, x - reach, program.lower),
        upper=np.where(np.isinf(program.upper) & in_objective, x + reach, program.upper),
    )


class ProgramResponder:
    """Answers price curves by solving a system's program, starting from the last solution.

    The program gets one more variable for each bus, its load, which carries the price curve.
    """

    def __init__(self, program: ConvexProgram, signal: PriceSignal) -> None:
        standard, load, offset = standard_form(program)
        self._standard = standard
        self._price = _price_size(signal)
        with_load_rows = standard.with_rows(load, -offset, dual_scale=self._price)
        typical_load = float((abs(load) @ standard.scale).max()) or 1.0
        rows = len(standard.rhs) + np.arange(len(offset))
        self._solver = Solver(
            with_load_rows.with_columns(rows, -1.0, lower=-np.inf, scale=typical_load)
        )

    def suits(self, signal: PriceSignal) -> bool:
        """Whether prices still have the size for which the program was scaled."""
        return self._price / _RESCALE <= _price_size(signal) <= self._price * _RESCALE

    def __call__(self, signal: PriceSignal) -> Solution | None:
        """The best decisions, or None if at these prices the load would grow without limit."""
        standard = self._standard
        self._solver.update(
            cost=np.concatenate([standard.cost, signal.intercept]),
            added_diagonal=np.concatenate([np.zeros(standard.size), signal.slope]),
        )
        try:
            x, dual = self._solver.solve()
        except Unbounded:
            return None
        return Solution(x[: standard.size], dual[: len(standard.rhs)])


def _price_size(signal: PriceSignal) -> float:
    """The lower quartile of the prices' sizes, since loads go to the cheaper buses; or zero."""
    sizes = np.sort(np.abs(signal.price))
    sizes = sizes[sizes > _ZERO_PRICE]
    return float(sizes[len(sizes) // 4]) if len(sizes) else 0.0


class CentralModel(Protocol):
    """A system's part in a central program: a quadratic model that Newton's method refines."""

    @property
    def exact(self) -> bool:
        """Whether the model is the system itself, and needs no refining."""

    def model(self) -> tuple[ConvexProgram, Floats]:
        """The model, and the present decisions in its variables."""

    def gradient(self, x: Floats) -> Floats:
        """The true objective's gradient, in the variables of the last model."""

    def advance(self, solution: Solution, price: Floats) -> float:
        """Move to `solution`, and return its relative gap from the optimum at `price`."""

    def response(self) -> Response:
        """The present decisions."""


class ExactModel:
    """The central model of a system that is a quadratic program already."""

    exact = True

    def __init__(self, program: ConvexProgram, describe: Callable[[Solution], Response]) -> None:
        self._program, self._describe = program, describe
        self._solution = Solution(np.zeros(program._standard.size), np.zeros(0))

    def model(self) -> tuple[ConvexProgram, Floats]:
        return self._program, self._solution.x

    def gradient(self, x: Floats) -> Floats:
        return self._program._standard.gradient(x)

    def advance(self, solution: Solution, price: Floats) -> float:
        self._solution = solution
        return 0.0

    def response(self) -> Response:
        return self._describe(self._solution)
