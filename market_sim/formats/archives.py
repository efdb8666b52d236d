"""Many files as one zip archive, so that a scenario can carry a folder as it does a file."""

import io
import zipfile
from collections.abc import Mapping

from market_sim.errors import InputError
from market_sim.formats import limits


def pack(files: Mapping[str, bytes]) -> bytes:
    """The same files always give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(files):
            archive.writestr(zipfile.ZipInfo(name), files[name], zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()


def unpack(data: bytes, label: str) -> dict[str, bytes]:
    """The contents of each file, by its path within the archive."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.check_unpacked(label, sum(member.file_size for member in archive.infolist()))
            return {
                name: archive.read(name) for name in archive.namelist() if not name.endswith("/")
            }
    except InputError:
        raise
    except Exception as error:  # a damaged archive can raise nearly anything
        raise InputError(f"{label}: not a readable zip archive ({error})") from None
