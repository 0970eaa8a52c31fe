"""Reads a file as people save it, and finds the bundled ones."""

import stat
from pathlib import Path
from typing import Literal

from routebench.model.document import Where
from routerd.core.text import TextError, decode_text

Kind = Literal["scenarios", "topologies"]

_PACKED = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}


def bundled(kind: Kind) -> dict[str, Path]:
    """By name. An editable install reads the checkout."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "bundled" / kind
    if not folder.is_dir():
        folder = package.parents[1] / kind
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def is_file(path: Path) -> bool:
    """A pipe counts, as in `routebench check <(...)`."""
    try:
        return not stat.S_ISDIR(path.stat().st_mode)
    except PermissionError:
        return True  # reading it names the cause
    except (OSError, ValueError):
        return False


def read_bytes(path: Path, limit: int) -> bytes:
    where = Where(str(path))
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise where.error(f"cannot read it: {error.strerror}; check the path and its permissions") from None
    check_size(data, limit, where)
    for magic, name in _PACKED.items():
        if data.startswith(magic):
            raise where.error(f"this is a {name} archive; unpack it first")
    return data


def check_size(data: bytes, limit: int, where: Where) -> None:
    if len(data) > limit:
        raise where.error(f"the file is over the limit of {limit / 1e6:g} MB; make the lab smaller")


def decode(data: bytes, source: str) -> str:
    try:
        return decode_text(data)
    except TextError as error:
        raise Where(source, error.line).error(str(error)) from None
