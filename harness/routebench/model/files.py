"""Reads a file as people save it, and finds the bundled ones."""

import codecs
import re
import stat
from pathlib import Path
from typing import Literal

from routebench.model.document import Where

Kind = Literal["scenarios", "topologies"]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(rb"(?i)<\?xml[^>]{0,80}encoding=.(iso-8859-[1-9]|iso-8859-15|windows-125[0-8])\b")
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


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    if declared := _XML_ENCODING.match(data):
        return declared[1].decode()
    # Without a mark, the zero bytes of a first ASCII character tell (YAML 1.2, 5.2).
    zeros = tuple(byte == 0 for byte in data[:4])
    unmarked: dict[tuple[bool, ...], str] = {
        (True, True, True, False): "utf-32-be",
        (False, True, True, True): "utf-32-le",
        (True, False, True, False): "utf-16-be",
        (False, True, False, True): "utf-16-le",
    }
    return unmarked.get(zeros, "utf-8")


def decode(data: bytes, source: str) -> str:
    """A legacy code page is refused: a guess at which one would rename routers."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = "a legacy code page such as Windows-1252" if encoding == "utf-8" else "cut short"
        raise Where(source, line).error(
            f"the text is not valid {encoding.upper()} (its encoding may be {cause}); save it as UTF-8"
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
