"""Faults to plant in a kind of load, one at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from market_sim.loads.convex import standard_form

WRONG_NUMBERS = {"too large": lambda right: 1.25 * right, "wrong sign": lambda right: -right}


class Mutant(NamedTuple):
    """`plant(monkeypatch)` puts the fault in. `solver` names the route that passes through it."""

    name: str
    solver: str  # "loop" or "central"
    plant: Callable


def wrong_result(owner, name, fault, label, solver="loop"):
    """Pass the result of a function, a method or a property through `fault`."""

    def plant(monkeypatch):
        right = getattr(owner, name)
        if isinstance(right, (property, cached_property)):
            getter = right.fget if isinstance(right, property) else right.func
            monkeypatch.setattr(owner, name, property(lambda self: fault(getter(self))))
        else:
            monkeypatch.setattr(owner, name, lambda *given, **named: fault(right(*given, **named)))

    return Mutant(f"{name}: {label}", solver, plant)


def wrong_numbers(owner, name, solver="loop", signs=True):
    """Mutants of a derived array. Some arrays, with the wrong sign, make no convex problem."""
    faults = WRONG_NUMBERS if signs else {"too large": WRONG_NUMBERS["too large"]}
    return [wrong_result(owner, name, fault, label, solver) for label, fault in faults.items()]


def wrong_field(owner, name, field, fault=WRONG_NUMBERS["too large"], solver="loop"):
    """A mutant of one field in a result that is a dataclass or a named tuple."""

    def faulty(right):
        change = {field: fault(getattr(right, field))}
        return right._replace(**change) if isinstance(right, tuple) else replace(right, **change)

    return wrong_result(owner, name, faulty, f"wrong {field}", solver)


def wrong_reports(owner, name, solver="loop"):
    """Mutants of the load and the money in the `Response` that a function returns."""
    return [
        wrong_field(owner, name, "load_mw", lambda load: 1.1 * load, solver),
        wrong_field(owner, name, "disutility", lambda money: 1.01 * money + 1, solver),
        wrong_field(owner, name, "potential", lambda money: 1.01 * money + 1, solver),
    ]


def dense(program):
    """A program's blocks as arrays that can be changed."""
    standard, load, load_offset = standard_form(program)
    vectors = {name: getattr(standard, name).copy() for name in ("cost", "rhs", "lower", "upper")}
    matrices = {name: getattr(standard, name).toarray() for name in ("hessian", "matrix")}
    return {"load": load.toarray(), "load_offset": load_offset, **vectors, **matrices}


def block_faults(program, variables, rows):
    """(name, fault) for every block of a program. `variables` and `rows` name slices of it."""
    blocks = dense(program)
    size = standard_form(program)[0].scale

    def changed(part, where, change):
        def fault(right):
            array = dense(right)[part]
            array[where] = change(array[where])
            return replace(right, **{part: array})

        return fault

    def wrong_entries(part, where, name):
        if blocks[part][where].any():
            for label, change in WRONG_NUMBERS.items():
                yield f"{part}[{name}] {label}", changed(part, where, change)

    for name, columns in variables.items():
        yield from wrong_entries("cost", columns, name)
        yield from wrong_entries("load", np.s_[:, columns], name)
        for row_name, these_rows in rows.items():
            yield from wrong_entries("matrix", np.s_[these_rows, columns], f"{row_name}, {name}")
        # An uneven cost, since one that is the same for all choices changes none.
        uneven = changed("cost", columns, lambda cost: cost + 2 * np.cos(np.arange(len(cost))))
        yield f"cost[{name}] uneven", uneven
        square = np.s_[columns, columns]
        if blocks["hessian"][square].any():
            yield f"hessian[{name}] too large", changed("hessian", square, lambda h: 1.25 * h)
            diagonal = changed("hessian", square, lambda h: h + np.diag(h.diagonal()) / 4)
            yield f"hessian[{name}] diagonal too large", diagonal
        step = 0.1 * size[columns].min()
        if np.isfinite(blocks["lower"][columns]).any():
            yield f"lower[{name}] too high", changed("lower", columns, lambda x, s=step: x + s)
            yield f"lower[{name}] too low", changed("lower", columns, lambda x, s=step: x - s)
        if np.isfinite(blocks["upper"][columns]).any():
            yield f"upper[{name}] too high", changed("upper", columns, lambda x: 1.25 * x)
            yield f"upper[{name}] too low", changed("upper", columns, lambda x: 0.8 * x)
    for name, these_rows in rows.items():
        yield from wrong_entries("rhs", these_rows, name)
    yield "load_offset too high", changed("load_offset", np.s_[:], lambda mw: mw + 1)


def program_mutants(system, variables, rows):
    """Mutants of the program of a system that is one quadratic program."""
    faults = block_faults(system.program("equilibrium"), variables, rows)
    return [wrong_result(type(system), "program", fault, name, "central") for name, fault in faults]


def slices(**sizes):
    """Consecutive slices of these sizes, without the empty ones."""
    ends = np.cumsum(list(sizes.values()))
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends) if size}
