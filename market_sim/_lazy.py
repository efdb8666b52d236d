"""A package whose public names are imported on first use."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any


def finder(package: str, homes: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """A module's `__getattr__`, given the names that each of its modules holds."""

    def find(name: str) -> Any:
        for home, names in homes.items():
            if name in names:
                module = import_module(f"{package}.{home}")
                return (
                    module
                    if name == home and hasattr(module, "__path__")
                    else getattr(module, name)
                )
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
