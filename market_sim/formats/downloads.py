"""Public data that cannot ship with market-sim: fetched once, by commit and checksum."""

import hashlib
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from market_sim.errors import InputError
from market_sim.formats.files import read_bytes

HOST = "https://raw.githubusercontent.com"
_TNTP = "bstabler/TransportationNetworks/d1639b4ef218c17928ba573e806ddf8ba5e7ae6d"
_TIMEOUT = 8  # seconds


class Download(NamedTuple):
    name: str  # within the data folder
    path: str  # repository, commit and path on the host
    sha256: str


def tntp_download(name: str, sha256: str) -> Download:
    return Download(f"tntp/{name}", f"{_TNTP}/{name}", sha256)


def fetch(downloads: Sequence[Download]) -> list[bytes]:
    """From MARKET_SIM_DATA if that is set; otherwise from the user's cache, filled as needed."""
    if folder := os.environ.get("MARKET_SIM_DATA"):
        if not all((Path(folder) / download.name).is_file() for download in downloads):
            raise _missing(f"MARKET_SIM_DATA ({folder}) lacks some data", Path(folder), downloads)
        return [_verified(Path(folder) / download.name, download) for download in downloads]

    import pooch

    cache = Path(os.environ.get("MARKET_SIM_CACHE") or pooch.os_cache("market-sim"))
    pooch.get_logger().setLevel(logging.WARNING)
    for download in downloads:
        target = cache / download.name
        try:
            pooch.retrieve(
                f"{HOST}/{download.path}",
                download.sha256,
                fname=target.name,
                path=target.parent,
                downloader=pooch.HTTPDownloader(timeout=_TIMEOUT),
            )
        except (OSError, ValueError) as error:
            cause = "its checksum is wrong" if "SHA256" in str(error) else type(error).__name__
            problem = f"{download.name} could not be downloaded ({cause})"
            raise _missing(problem, cache, downloads) from None
    return [read_bytes(cache / download.name) for download in downloads]


def _verified(path: Path, download: Download) -> bytes:
    return check(read_bytes(path), str(path), download)


def check(data: bytes, label: str, download: Download) -> bytes:
    """The data, if its checksum is right. Line ends that Git on Windows changed are restored."""
    for candidate in (data, data.replace(b"\r\n", b"\n")):
        if hashlib.sha256(candidate).hexdigest() == download.sha256:
            return candidate
    raise InputError(f"{label}: its checksum is not that of {HOST}/{download.path}")


def _missing(problem: str, folder: Path, downloads: Sequence[Download]) -> InputError:
    wanted = "".join(
        f"\n  {download.name}\n    from {HOST}/{download.path}"
        for download in downloads
        if not (folder / download.name).is_file()
    )
    return InputError(
        f"{problem}. Put these files under {folder}, or under a folder that MARKET_SIM_DATA "
        f"names:{wanted}\nOr run an offline scenario: market-sim run eleven-zones"
    )
