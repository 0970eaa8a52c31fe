"""Reads a file as people save it, and finds the bundled ones."""

import codecs
import re
import stat
from pathlib import Path
from typing import Literal

from routebench.errors import InputError
from routebench.model.document import Where
from routerd.core.text import TextError, decode_text

Kind = Literal["scenarios", "topologies", "daemons"]

_PACKED = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.:-]{1,40})["']""")
_FORMATS = (
    "a scenario or topology in YAML or JSON, which starts with a line like 'topology: line3'",
    "a lab of containerlab (*.clab.yml), Kathará (lab.conf) or netlab",
    "a graph in GraphML, GML, Graphviz dot, node-link JSON or SNDlib's XML",
    "Rocketfuel's weights.intra, or a REPETITA graph",
    "a CSV table of links, with the columns from, to and perhaps cost",
)


def unknown_format(where: Where, problem: str = "this is no format that routebench reads") -> InputError:
    return where.error("\n  ".join([f"{problem}; give one of these:", *_FORMATS]))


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
    if data.startswith(b"PK") and (b"xl/" in data or b"opendocument.spreadsheet" in data):
        raise where.error("this is a spreadsheet's own file; save the sheet of links as CSV")
    for magic, name in _PACKED.items():
        if data.startswith(magic):
            raise where.error(f"this is a {name} archive; unpack it first")
    return data


def check_size(data: bytes, limit: int, where: Where) -> None:
    if len(data) > limit:
        raise where.error(f"the file is over the limit of {limit / 1e6:g} MB; make the lab smaller")


def _as_declared(data: bytes, encoding: str, source: str) -> bytes:
    """XML in the encoding that it names, as UTF-8 with a byte-order mark, which wins over the name."""
    try:
        name = codecs.lookup(encoding).name
        # Its declaration was readable as ASCII, so one that says UTF-16 was saved again since.
        if name.startswith("utf"):
            return codecs.BOM_UTF8 + data
        if name in ("idna", "punycode") or "escape" in name:
            raise LookupError
        return data.decode(name).encode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise Where(source, data.count(b"\n", 0, error.start) + 1).error(
            f"the text is not valid {encoding}, which its first line declares; correct that line"
        ) from None
    except (LookupError, UnicodeError):
        raise Where(source, 1).error(
            f"unknown encoding {encoding!r}; save the file as UTF-8, and say so here"
        ) from None


def decode(data: bytes, source: str) -> str:
    if declared := _XML_ENCODING.match(data):
        data = _as_declared(data, declared[1].decode(), source)
    try:
        return decode_text(data)
    except TextError as error:
        if re.search(rb"[\x01-\x08]", data[:1000]) and not data.startswith((b"\xff\xfe", b"\xfe\xff")):
            raise unknown_format(Where(source), "this is not text") from None
        raise Where(source, error.line).error(str(error)) from None
