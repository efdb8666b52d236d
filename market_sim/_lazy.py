"""A package whose public names are imported on first use."""

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any


def finder(
    package: str, homes: Mapping[str, Sequence[str]], prepare: Callable[[Any], Any]
) -> Callable[[str], Any]:
    """A module's `__getattr__`, given the names that each of its modules holds.

    It hands out what `prepare` makes of each object, and the same thing every time.
    """

    def find(name: str) -> Any:
        for home, names in homes.items():
            if name in names:
                module = import_module(f"{package}.{home}")
                if name == home and hasattr(module, "__path__"):
                    return module
                return vars(sys.modules[package]).setdefault(name, prepare(getattr(module, name)))
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
