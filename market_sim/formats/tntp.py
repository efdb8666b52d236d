"""TNTP networks, trip tables and node coordinates."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from market_sim._types import Floats
from market_sim.errors import InputError, listing, warn
from market_sim.formats import limits
from market_sim.formats.files import decode
from market_sim.formats.tables.table import Table, at_lines

_USUAL_COLUMNS = (
    "from",
    "to",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "type",
)
_NEEDED = {"from", "to", "capacity", "free_flow_time", "b", "power"}
_SPELLINGS = {
    "from": r"(?:init|tail|from)(?:[ _]?node)?",
    "to": r"(?:term|head|to)(?:[ _]?node)?",
    "free_flow_time": r"free[ _-]?flow[ _]?(?:travel[ _])?time|fftt?",
    "b": r"alpha",
    "power": r"beta",
    "speed": r"(?:ff |critical )?speed(?: limit)?",
    "type": r"link[ _]type",
}
_TAG = re.compile(r"<([^>]*)>(.*)")
_TRIP = re.compile(r"[\s;]*+(\d{1,18})(?:\.0*+)?\s*+:\s*+([^\s;:]++)[\s;]*+", re.ASCII)
_NODE = re.compile(r"(\d{1,18})(?:\.0*)?", re.ASCII)
_WEIGHTS = ("TOLL FACTOR", "DISTANCE FACTOR")
_DESCRIPTIVE = {
    *("NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE"),
    *("ORIGINAL HEADER", "END OF METADATA", "LOCATION"),
}


class TripsFile(NamedTuple):
    """What a `_trips.tntp` file holds."""

    table: Table
    weights: dict[str, float]  # the file's tags for tolls and distance


@dataclass(frozen=True, eq=False)
class NetworkFile:
    """What a `_net.tntp` file holds."""

    links: Table
    first_thru_node: float
    toll_weight: float
    distance_weight: float

    def generalised(
        self, toll_weight: float | None, distance_weight: float | None, trips: TripsFile
    ) -> tuple[Floats, Floats]:
        """What tolls and distance add to each link's time.

        A weight that is None is taken from the trips file's tag, or else from this file's.
        """

        def weight(given: float | None, tag: str, in_network: float) -> float:
            tagged = trips.weights.get(tag, in_network)
            if given is None and in_network and tagged != in_network:
                cause = f"its <{tag}> {tagged:g} replaces the network's {in_network:g}"
                warn(f"{trips.table.label}: {cause}")
            return tagged if given is None else given

        links = self.links
        tolls, distance = np.zeros(links.size), np.zeros(links.size)
        with links.faults_together():
            if factor := weight(toll_weight, "TOLL FACTOR", self.toll_weight):
                tolls = factor * links.numbers("toll", 0.0)
            if factor := weight(distance_weight, "DISTANCE FACTOR", self.distance_weight):
                distance = factor * links.numbers("length", 0.0, sign="non-negative")
            negative = links.numbers("free_flow_time") + distance + tolls < 0
            links.forbid(negative, "toll", "makes the link's cost negative")
        return tolls, distance


class _TaggedText:
    """A file split into its tags, its data lines, and the comments above the first of them."""

    def __init__(self, data: bytes, label: str) -> None:
        limits.check_spaced(data, label, b":")
        self.label = label
        self.tags: dict[str, tuple[int, str]] = {}
        self.comments: list[str] = []
        self.lines: list[tuple[int, str]] = []
        for number, raw in enumerate(decode(data, label, names=False).split("\n"), 1):
            line, _, comment = raw.partition("~")
            if tag := _TAG.match(line.lstrip()):
                self.tags[" ".join(tag[1].upper().split())] = number, tag[2].strip(" \t;")
            elif line.strip(" \t;\f\v\xa0"):
                self.lines.append((number, line.strip()))
            elif comment and not self.lines:
                self.comments.append(comment)

    def warn_of_tags(self, used: set[str]) -> None:
        if unused := [f"<{name[:60]}>" for name in self.tags if name not in used | _DESCRIPTIVE]:
            warn(f"{self.label}: {listing(unused)}: not known in this kind of file, and not used")

    def error(self, number: int, cause: str) -> InputError:
        return InputError(f"{self.label}, line {number}: {cause}")

    def tag(self, name: str, default: float) -> float:
        if name not in self.tags:
            return default
        number, text = self.tags[name]
        value = _number(text)
        if isinstance(value, str) or not 0 <= value <= limits.MAGNITUDE:
            raise self.error(number, f'<{name}> should be a number from 0 up, not "{text[:60]}"')
        return value

    def node(self, number: int, text: str) -> int:
        if not (whole := _NODE.fullmatch(text)):
            raise self.error(number, f'a node should be a whole number, not "{text[:60]}"')
        return int(whole[1])

    def table(self, names: list[str], lines: list[tuple[int, str]], ids: set[str]) -> Table:
        cells: dict[str, list[Any]] = {name: [] for name in names}
        for number, line in lines:
            fields = _fields(line)
            if len(fields) != len(names):
                cause = f"has {len(fields)} fields where {len(names)} are expected; is one empty?"
                raise self.error(number, cause)
            for name, field in dict(zip(names, fields)).items():
                cells[name].append(self.node(number, field) if name in ids else _number(field))
        place = at_lines(self.label, [number for number, _ in lines])
        return Table(cells, len(lines), self.label, place).require_rows()


def read_network(data: bytes, label: str) -> NetworkFile:
    document = _TaggedText(data, label)
    if not document.lines:
        raise InputError(f"{label}: has no links")
    number, first = document.lines[0]
    width = len(_fields(first))
    headers = [names for names in map(_headings, document.comments) if set(names) >= _NEEDED]
    names = (
        headers[-1] if headers else [*_USUAL_COLUMNS, *map(str, range(len(_USUAL_COLUMNS), width))]
    )
    if not re.search(r"\t *\t", first.rstrip("; \t")) or not headers:
        names = names[:width]  # trailing columns may be left out, but none in between
    if not set(names) >= _NEEDED:
        raise document.error(number, f"a link needs the fields {', '.join(_USUAL_COLUMNS[:7])}")
    links = document.table(names, document.lines, {"from", "to"})
    with links.faults_together():
        for column in ("free_flow_time", "b", "power"):
            links.numbers(column, sign="non-negative")
        links.numbers("capacity", sign="positive")
    document.warn_of_tags({*_WEIGHTS, "TOTAL OD FLOW"})
    stated = document.tag("NUMBER OF LINKS", links.size)
    if stated != links.size:
        cause = f"<NUMBER OF LINKS> is {stated:g}, but the file has {links.size}"
        raise document.error(document.tags["NUMBER OF LINKS"][0], cause)
    tag = document.tag
    return NetworkFile(
        links, tag("FIRST THRU NODE", 0), tag("TOLL FACTOR", 0), tag("DISTANCE FACTOR", 0)
    )


def read_trips(data: bytes, label: str, literal: bool = False) -> TripsFile:
    """One row for each pair with any trips."""
    document = _TaggedText(data, label)
    origins, destinations, volumes, numbers = [], [], [], []
    origin = None
    for number, line in document.lines:
        if block := re.match(r"origin\s*([^\s:;]*)", line, re.IGNORECASE):
            origin, line = document.node(number, block[1]), line[block.end() :].lstrip(":; \t")
        position = 0
        while position < len(line):
            entry = _TRIP.match(line, position)
            if entry is None or origin is None:
                wanted = '"Origin N"' if origin is None else '"destination : trips;"'
                raise document.error(number, f'expected {wanted}, not "{line[position:][:60]}"')
            position, volume = entry.end(), _number(entry[2])
            if volume != 0:
                origins.append(origin)
                destinations.append(int(entry[1]))
                volumes.append(volume)
                numbers.append(number)
    cells = {"origin": origins, "destination": destinations, "vehicles": volumes}
    trips = Table(cells, len(volumes), label, at_lines(label, numbers)).require_rows()
    total = trips.numbers("vehicles", sign="non-negative").sum()
    stated = document.tag("TOTAL OD FLOW", total)
    if stated and abs(total - stated) > 1e-3 * stated + 1:
        message = f"{label}: the trips add up to {total:,.1f}, not to <TOTAL OD FLOW> {stated:,.1f}"
        warn(f"{message}; is the file cut short?")
    if literal:
        return TripsFile(trips, {})
    document.warn_of_tags({"TOTAL OD FLOW", "DEMAND MULTIPLIER", *_WEIGHTS})
    scaled = document.tag("DEMAND MULTIPLIER", 1.0) * trips.numbers("vehicles")
    weights = {name: document.tag(name, 0.0) for name in _WEIGHTS if name in document.tags}
    return TripsFile(replace(trips, cells={**cells, "vehicles": scaled}), weights)


def read_nodes(data: bytes, label: str) -> Table:
    document = _TaggedText(data, label)
    lines, names = document.lines, ["id", "x", "y"]
    if lines and lines[0][1][:1].isalpha():
        names, lines = ["id", *(name.lower() for name in _fields(lines[0][1])[1:])], lines[1:]
    return document.table(names, lines, {"id"})


def _fields(line: str) -> list[str]:
    return line.rstrip("; \t").split()


def _number(text: str) -> float | str:
    """Text that is not a number is returned as it is, for the table to refuse by its line."""
    try:
        return text if "_" in text else float(text)
    except ValueError:
        return text


def _headings(comment: str) -> list[str]:
    text = re.sub(r"\([^()]*\)", " ", comment[:1000].lower())
    for name, spellings in _SPELLINGS.items():
        text = re.sub(rf"\b(?:{spellings})\b", name, text)
    return _fields(text)
