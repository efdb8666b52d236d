"""The tables of a network that PyPSA exported, as a folder of CSV files or as netCDF."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from market_sim.errors import InputError, listing
from market_sim.formats import archives, limits
from market_sim.formats.files import decode

_COMPONENTS = (
    *("buses", "carriers", "generators", "loads", "lines", "line_types", "transformers", "links"),
    *("storage_units", "stores", "global_constraints", "processes"),
)
_OTHER_TABLES = ("snapshots", "investment_periods", "scenarios")
_TEXT = re.compile(r"name|bus\d*|carrier|type|carrier_attribute|sense")
_RESULT = re.compile(r"[pqe]\d*|mu_.*|p_dispatch|p_store|state_of_charge|spill|v_.*|marginal_price")
_HDF5 = b"\x89HDF"
_UNITS = {
    "days": "D",
    "hours": "h",
    "minutes": "min",
    "seconds": "s",
    "milliseconds": "ms",
    "microseconds": "us",
    "nanoseconds": "ns",
}


@dataclass(frozen=True, eq=False)
class Export:
    """`static` has a table for each component. `series` has one for each component and attribute
    that varies, with a row for each snapshot."""

    label: str
    static: dict[str, pd.DataFrame]
    series: dict[tuple[str, str], pd.DataFrame]
    names: list[str]  # of all that the export holds
    version: str = ""  # of the PyPSA that wrote it; tables made by hand have none

    @property
    def before_version_1(self) -> bool:
        return self.version.startswith("0.")


def read_export(data: bytes, label: str) -> Export:
    if data.startswith(b"CDF"):
        raise InputError(f"{label}: is netCDF 3; export it from PyPSA again, as netCDF 4 or CSV")
    try:
        export = _from_netcdf(data, label) if data.startswith(_HDF5) else _from_zip(data, label)
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"{label}: not a readable PyPSA network ({error!s:.200})") from None
    if "buses" not in export.static:
        raise InputError(f"{label}: not a PyPSA network: it has no buses")
    return export


def _from_zip(data: bytes, label: str) -> Export:
    """The network is the one nearest to the archive's top: a folder of tables, or a .nc file."""
    files = {
        PurePosixPath(name.replace("\\", "/")): content
        for name, content in archives.unpack(data, label).items()
        if not re.search(r"(^|/)(__MACOSX/|\._)", name)  # what macOS adds to an archive
    }
    networks = [path for path in files if path.name == "buses.csv"]
    networks = networks or [path for path in files if path.suffix == ".nc"]
    if not networks:
        return Export(label, {}, {}, [])
    depth = min(len(path.parts) for path in networks)
    found, *others = (path for path in networks if len(path.parts) == depth)
    if others:
        names = listing(map(str, (found, *others)), 3)
        raise InputError(f"{label}: holds several networks ({names}); unpack it and name one")
    if found.suffix == ".nc":
        return _from_netcdf(files[found], label)
    beside = (path for path in files if path.parent == found.parent and path.suffix == ".csv")
    return _from_csv({path.name: files[path] for path in beside}, label)


def _csv_version(files: dict[str, bytes], label: str) -> str:
    text = decode(files.get("network.csv", b""), f"{label}/network.csv")
    about = next(csv.DictReader(io.StringIO(text)), {})
    return (about.get("pypsa_version") or "").strip()


def _from_csv(files: dict[str, bytes], label: str) -> Export:
    export = Export(label, {}, {}, list(files), _csv_version(files, label))
    for file, content in files.items():
        component, _, attribute = file.removesuffix(".csv").partition("-")
        if component not in (*_COMPONENTS, *_OTHER_TABLES) or _RESULT.fullmatch(attribute):
            continue
        place = f"{label}/{file}"
        limits.check_delimited(content, place, b",")
        text = decode(content, place)
        try:
            header = pd.read_csv(io.StringIO(text), nrows=0).columns
            names = {name: str for name in header if not attribute and _TEXT.fullmatch(name)}
            frame = pd.read_csv(
                io.StringIO(text),
                dtype=names | {header[0]: str},
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
            )
        except ValueError as error:
            raise InputError(f"{place}: {str(error).strip()}") from None
        if attribute:
            export.series[component, attribute] = frame.set_index(header[0])
        else:
            export.static[component] = frame.set_index(header[0])
    return export


def _from_netcdf(data: bytes, label: str) -> Export:
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        # Links and outside storage would read other files than the one that was named.
        datasets = {
            name: file[name]
            for name in file
            if isinstance(file.get(name, getlink=True), h5py.HardLink)
        }
        datasets = {name: part for name, part in datasets.items() if isinstance(part, h5py.Dataset)}
        if any(part.external or part.is_virtual for part in datasets.values()):
            raise InputError(f"{label}: keeps its data in other files")
        limits.check_unpacked(label, sum(part.nbytes for part in datasets.values()))
        export = Export(
            label, {}, {}, list(datasets), _text(file.attrs.get("network_pypsa_version", ""))
        )
        if "scenario" in datasets:  # every table then has one more axis
            export.static["scenarios"] = pd.DataFrame(
                index=_values(datasets["scenario"]).astype(str)
            )
        for component in (*_COMPONENTS, *_OTHER_TABLES):
            index = datasets.get(component if component in _OTHER_TABLES else f"{component}_i")
            if index is None:
                continue
            columns = {}
            for name in datasets:
                attribute = name.removeprefix(f"{component}_")
                if attribute in (name, "i") or attribute.endswith("_i"):
                    continue
                if not attribute.startswith("t_"):
                    if datasets[name].shape == index.shape:
                        columns[attribute] = _values(datasets[name])
                elif not _RESULT.fullmatch(attribute[2:]) and "scenario" not in datasets:
                    members = _values(datasets[f"{name}_i"]).astype(str)
                    export.series[component, attribute[2:]] = pd.DataFrame(
                        datasets[name][()], columns=members
                    )
            export.static[component] = pd.DataFrame(columns, index=_values(index).astype(str))
    return export


def _text(attribute: object) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)


def _values(variable: Any) -> Any:
    if variable.dtype.kind in "OS":
        return np.array([text or None for text in variable.asstr("utf-8")[()]], dtype=object)
    unit, since, origin = _text(variable.attrs.get("units", "")).partition(" since ")
    if since:
        return (pd.Timestamp(origin) + pd.to_timedelta(variable[()], unit=_UNITS[unit])).astype(str)  # type: ignore[call-overload]
    return variable[()]
