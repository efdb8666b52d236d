"""JSON that any parser reads: no NaN and no infinity."""

from typing import Any

import numpy as np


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
