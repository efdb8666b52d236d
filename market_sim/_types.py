"""Array types and the small helpers that every layer uses."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def largest(values: Floats, floor: float = 0.0) -> float:
    """The largest magnitude, and at least `floor`. NaN is passed on, never hidden."""
    return float(np.abs(values).max(initial=floor))


def totals(group: Ints, values: Floats, size: int) -> Floats:
    """Sum `values` by their group index."""
    return np.bincount(group, weights=values, minlength=size).astype(np.float64, copy=False)


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """Number the repeats among `names`, such as parallel lines."""
    if len(set(names := tuple(names))) == len(names):
        return names
    seen: Counter[str] = Counter()
    labels = []
    for name in names:
        seen[name] += 1
        labels.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return tuple(labels)


def plain(value: Any) -> Any:
    """Turn nested arrays and numbers into strict JSON data; what is not finite becomes None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value + 0.0 if abs(value) < float("inf") else None
    return value
