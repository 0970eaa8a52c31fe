"""Plain data that remembers where each value was written, so that any error can name its line."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from routebench.errors import InputError
from routebench.model import limits
from routebench.model.faults import each_fault, faults_in_settings
from routerd.core.settings import Place, SettingError

_MOST_FAULTS = 20
_WORDS = {"true": True, "false": False, "null": None, "~": None}
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_SECRET = re.compile(r"""secret['"]?\s*[:=]""")
# Under these keys `007` and `true` are text.
TEXT_KEYS = frozenset(
    ["name", "description", "secret", "ends", "routers", "link", "router", "from", "to", "topology"]
)


class Where(NamedTuple):
    """A file and line, or a flag."""

    source: str
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.source}:{self.line}" if self.line else self.source

    def error(self, problem: str) -> InputError:
        return InputError(f"{self}: {problem}")


class Plain(str):
    """A YAML scalar without quotes. Only its use can tell whether `007` is a name or a number."""

    __slots__ = ()


class Table(dict[str, Any]):
    def __init__(self, where: Where) -> None:
        super().__init__()
        self.where = where
        self.places: dict[str, Where] = {}

    def put(self, key: str, value: Any, where: Where) -> None:
        self[key] = value
        self.places[key] = where

    def copy(self) -> Table:
        other = Table(self.where)
        other.update(self)
        other.places.update(self.places)
        return other


class Items(list[Any]):
    def __init__(self, where: Where) -> None:
        super().__init__()
        self.where = where
        self.places: list[Where] = []

    def add(self, value: Any, where: Where) -> None:
        self.append(value)
        self.places.append(where)

    def copy(self) -> Items:
        other = Items(self.where)
        other.extend(self)
        other.places.extend(self.places)
        return other


def scalar(value: Any) -> Any:
    """What a plain scalar means in YAML 1.2; any other value as it is."""
    if not isinstance(value, Plain):
        return value
    if value.lower() in _WORDS:
        return _WORDS[value.lower()]
    if _INTEGER.fullmatch(value):
        return int(value)
    return float(value) if _FLOAT.fullmatch(value) else str(value)


def as_text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def native(data: Any, text: bool = False) -> Any:
    """Ordinary dicts, lists and scalars."""
    if isinstance(data, dict):
        return {str(key): native(value, key in TEXT_KEYS) for key, value in data.items()}
    if isinstance(data, list):
        return [native(item, text) for item in data]
    return as_text(data) if text and data is not None else scalar(data)


def adopt(data: Any, where: Where) -> Any:
    """Data from Python or an importer, all of it placed at `where`."""
    count = 0

    def convert(value: Any, depth: int) -> Any:
        nonlocal count
        count += 1
        if depth > limits.NESTING:
            raise where.error(f"values are nested more than {limits.NESTING} deep; flatten them")
        if count > limits.VALUES:
            raise where.error(f"there are more than {limits.VALUES:,} values; make the lab smaller")
        if isinstance(value, Table | Items | Plain):
            return value
        if isinstance(value, Mapping):
            table = Table(where)
            for key, item in value.items():
                table.put(as_text(key), convert(item, depth + 1), where)
            return table
        if isinstance(value, list | tuple | range):
            items = Items(where)
            for item in value:
                items.add(convert(item, depth + 1), where)
            return items
        return value if value is None or isinstance(value, int | float) else str(value)

    return convert(data, 0)


def _holds(node: Any, step: str | int) -> bool:
    if isinstance(node, Items):
        return isinstance(step, int) and step < len(node)
    return isinstance(node, Table) and step in node


def locate(root: Table, place: Place) -> tuple[Where, int]:
    """Where the deepest written part of `place` stands, and how many of its steps are written."""
    node: Any = root
    where = root.where
    for depth, step in enumerate(place):
        if not _holds(node, step):
            return where, depth
        where, node = node.places[step], node[step]
    return where, len(place)


def message_at(root: Table, place: Place, problem: str) -> str:
    where, depth = locate(root, place)
    steps = place[:depth]
    if "keys" in steps and problem.startswith("unknown key") and not _is_misspelt(place[-1], problem):
        # A slip of punctuation turns a secret into a key.
        steps, problem = steps[:-1], "unknown key; a key has id, algorithm and secret, the last in quotes"
    path = ".".join(str(step)[:80] if str(step).isprintable() else repr(step) for step in steps)
    problem = _hide_secret(problem)
    if len(problem) > 600:
        problem = f"{problem[:200]} ... {problem[-300:]}"
    return f"{where}: {_hide_secret(path)}: {problem}" if path else f"{where}: {problem}"


def _hide_secret(text: str) -> str:
    """A value that a message quotes may have swallowed a secret. The fix, after the last `;`, stays."""
    match = _SECRET.search(text)
    if match is None:
        return text
    _, semicolon, fix = text[match.end() :].rpartition("; ")
    return f"{text[: match.end()]} <redacted>{semicolon}{fix if semicolon else ''}"


def _is_misspelt(key: object, problem: str) -> bool:
    return "did you mean" in problem and re.fullmatch(r"[a-z_]+", str(key)) is not None


@contextmanager
def placed_in(root: Table) -> Iterator[None]:
    """Turns a `SettingError`, whose place is a path from `root`, into an error with a file and line.

    The error has a line for each fault that came with it, and for each in the document's settings.
    """
    try:
        yield
    except SettingError as error:
        found = list(each_fault(error))
        places = {fault.place for fault in found}
        found += (fault for fault in faults_in_settings(native(root)) if fault.place not in places)
        lines = {message_at(root, each.place, each.problem): locate(root, each.place)[0] for each in found}
        in_order = sorted(lines, key=lambda line: (lines[line].source, lines[line].line or 0))
        if (more := len(in_order) - _MOST_FAULTS) > 0:
            in_order[_MOST_FAULTS:] = [f"{more:,} more are not listed; mend these first"]
        raise InputError("\n".join(in_order)) from None
