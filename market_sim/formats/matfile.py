"""A MATPOWER case that was saved as a binary .mat file."""

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from market_sim.errors import InputError
from market_sim.formats import limits

_HEADER = 128  # bytes
_PIECE = 2**14  # bytes that are unpacked at a time
_COMPRESSED = 15  # the format's code for a compressed element


def read_fields(data: bytes, label: str) -> dict[str, Any]:
    """The fields of the file's one struct with a `bus`, or else its variables."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{label}: is in MATLAB's format 7.3; save it again with -v7")
    try:
        _check_unpacked(data, label)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(data))
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"{label}: not a readable .mat file ({error})") from None
    cases = [
        value.flat[0]
        for value in variables.values()
        if isinstance(value, np.ndarray) and "bus" in (value.dtype.names or ()) and value.size == 1
    ]
    if len(cases) > 1:
        raise InputError(f"{label}: holds {len(cases)} cases; save the one that you want by itself")
    if cases:
        variables = {name: cases[0][name] for name in cases[0].dtype.names}
    else:
        variables = {"version": np.array(["1"])} | variables
    return {name: _field(value, label) for name, value in variables.items()}


def _field(value: Any, label: str) -> Any:
    if hasattr(value, "nnz"):
        return np.ones((value.nnz, 1))  # only user constraints are sparse, and those are refused
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "Ubiuf":
        return None
    if value.dtype.kind == "U":
        return "".join(value.flat)
    limits.check_table(label, len(value), value.size)
    if value.size == 1:
        return float(value.flat[0])
    return value.astype(float) if value.ndim == 2 else None


def _check_unpacked(data: bytes, label: str) -> None:
    """Refuse a file that would unpack beyond the limit, without holding what it unpacks to."""
    byte_order = {b"MI": ">", b"IM": "<"}.get(data[126:128])
    if byte_order is None:
        return
    position, unpacked = _HEADER, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{byte_order}II", data, position)
        start = position + 8
        position = start + size
        if kind != _COMPRESSED:
            continue
        inflater = zlib.decompressobj()
        for first in range(start, position, _PIECE):
            unpacked += len(inflater.decompress(data[first : min(first + _PIECE, position)]))
            limits.check_unpacked(label, unpacked)
