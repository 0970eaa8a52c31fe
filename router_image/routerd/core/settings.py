"""Reads plain data into frozen dataclasses. The harness and the daemon validate through this one path.

A field's type says how it is written: `Duration`, `Rate`, `Share`, `Secret`, `Prefix`, `bool`, `int`,
`float`, `str`, a `Literal`, `X | None`, `tuple[X, ...]` or another dataclass. `Annotated` adds `Between`
and `PER_INTERFACE`. A rule that spans fields raises `SettingError` from `__post_init__`.
"""

from __future__ import annotations

import dataclasses
import difflib
import ipaddress
import re
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

from routerd.core.address import Prefix, parse_address
from routerd.core.units import parse_duration, parse_rate, parse_share

T = TypeVar("T")
Place = tuple[str | int, ...]


class SettingError(ValueError):
    def __init__(self, place: Place, problem: str) -> None:
        super().__init__(place, problem)
        self.place = place
        self.problem = problem

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.place))}: {self.problem}" if self.place else self.problem


@dataclasses.dataclass(frozen=True)
class Written:
    """Marks a type that is read by `parse`."""

    parse: Callable[[object], Any]
    unit: str = ""


@dataclasses.dataclass(frozen=True)
class Between:
    low: float
    high: float


@dataclasses.dataclass(frozen=True)
class Secret:
    """A key's bytes, kept out of every repr. Its field is always named `secret`, which `redact` hides."""

    value: bytes = dataclasses.field(repr=False)


def parse_dotted_id(value: object) -> int:
    """A router or area ID, as a number or a dotted quad."""
    text = str(value)
    try:
        return int(ipaddress.IPv4Address(int(text) if text.isdigit() else text))
    except ValueError:
        raise ValueError(f"cannot read {value!r}; write a number or a dotted quad like 0.0.0.1") from None


PER_INTERFACE = "per interface"  # the field may be overridden on one link
Duration = Annotated[float, Written(parse_duration, "s")]
Rate = Annotated[float, Written(parse_rate, "bit")]
Share = Annotated[float, Written(parse_share)]
DottedId = Annotated[int, Written(parse_dotted_id)]
WrittenAddress = Annotated[bytes, Written(lambda value: parse_address(str(value)))]

_SWITCH_WORDS = {"on": True, "yes": True, "true": True, "off": False, "no": False, "false": False}


# Other tools' words for ours, where the spelling would not lead there.
_OUR_WORDS = {
    "action": ("do",),
    "bandwidth": ("rate", "speed"),
    "destination": ("to",),
    "dst": ("to",),
    "endpoints": ("ends",),
    "hold": ("dead", "timeout"),
    "dead": ("hold", "timeout"),
    "keepalive": ("hello",),
    "hello": ("keepalive",),
    "latency": ("delay",),
    "metric": ("cost",),
    "mrai": ("advertisement_interval",),
    "node": ("router",),
    "nodes": ("routers",),
    "source": ("from",),
    "src": ("from",),
    "target": ("to",),
    "time": ("at", "duration"),
    "weight": ("cost",),
}


def suggest(word: object, choices: Iterable[str]) -> str:
    """By meaning first: `hello-interval` is `hello`, though `hello_jitter` is spelt more like it."""
    known = sorted(choices)
    plain = re.sub(r"[- ]", "_", str(word).lower())
    stem = re.sub(r"(?<=.)_?(interval|time|timer|timeout|period)$", "", plain)
    meant = [each for each in (plain, stem, *_OUR_WORDS.get(stem, ())) if each in known]
    nearest = meant or difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"


def merge(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in override.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both else value
    return merged


def redact(data: Any) -> Any:
    if isinstance(data, Mapping):
        return {key: "<redacted>" if key == "secret" else redact(value) for key, value in data.items()}
    return [redact(item) for item in data] if isinstance(data, list | tuple) else data


@cache
def field_types(cls: type) -> dict[str, Any]:
    hints = typing.get_type_hints(cls, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(cls) if field.init}


def per_interface_keys(cls: type) -> set[str]:
    return {
        name for name, hint in field_types(cls).items() if PER_INTERFACE in getattr(hint, "__metadata__", ())
    }


def read(cls: type[T], data: object, place: Place = ()) -> T:
    if not isinstance(data, Mapping):
        raise SettingError(place, "expected keys and values, like {key: value}")
    hints = field_types(cls)  # type: ignore[arg-type]
    for key in data:
        if key not in hints:
            raise SettingError((*place, key), f"unknown key {key!r}; {suggest(key, hints)}")
    for field in dataclasses.fields(cls):  # type: ignore[arg-type]
        required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        if field.init and required and field.name not in data:
            raise SettingError(place, f"the key {field.name!r} is missing; add it")
    values = {key: _convert(hints[key], value, (*place, key)) for key, value in data.items()}
    try:
        return cls(**values)
    except SettingError as error:
        raise SettingError((*place, *error.place), error.problem) from None


def faults_of_form(cls: type, data: Mapping[str, Any], place: Place) -> Iterator[SettingError]:
    """Each unknown key and unreadable value. Rules that span keys are left to `read`, since `data` may be
    only one of the layers that it will be given."""
    hints = field_types(cls)
    for key, value in data.items():
        if key not in hints:
            yield SettingError((*place, key), f"unknown key {key!r}; {suggest(key, hints)}")
        elif inner := isinstance(value, Mapping) and _dataclass_in(hints[key]):
            yield from faults_of_form(inner, value, (*place, key))
        else:
            try:
                _convert(hints[key], value, (*place, key))
            except SettingError as error:
                yield error


def _dataclass_in(hint: Any) -> type | None:
    if typing.get_origin(hint) in (Annotated, typing.Union, types.UnionType):
        return _dataclass_in(typing.get_args(hint)[0])
    return hint if isinstance(hint, type) and dataclasses.is_dataclass(hint) and hint is not Secret else None


def _convert(hint: Any, value: Any, place: Place) -> Any:
    try:
        return _convert_unplaced(hint, value, place)
    except SettingError:
        raise
    except ValueError as error:
        raise SettingError(place, str(error)) from None


def _convert_unplaced(hint: Any, value: Any, place: Place) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        written = next((mark for mark in arguments[1:] if isinstance(mark, Written)), None)
        result = written.parse(value) if written else _convert(arguments[0], value, place)
        for mark in arguments[1:]:
            if isinstance(mark, Between) and result is not None and not mark.low <= result <= mark.high:
                unit = written.unit if written else ""
                raise ValueError(f"{value} is out of range; use {mark.low:g}{unit} to {mark.high:g}{unit}")
        return result
    if origin in (typing.Union, types.UnionType):
        return None if value is None else _convert(arguments[0], value, place)
    if origin is Literal:
        if value not in arguments:
            raise ValueError(f"{value!r} is not a choice here; {suggest(value, map(str, arguments))}")
        return value
    if origin is tuple:
        if not isinstance(value, list | tuple):
            raise ValueError("expected a list, like [a, b]")
        return tuple(_convert(arguments[0], item, (*place, index)) for index, item in enumerate(value))
    if origin is Mapping:
        if not isinstance(value, Mapping):
            raise ValueError("expected keys and values, like {key: value}")
        return value
    return _convert_plain(hint, value, place)


def _convert_plain(hint: Any, value: Any, place: Place) -> Any:
    if hint is Secret:
        if not isinstance(value, str) or not value:
            raise ValueError("a secret is text that is not empty; put it in quotes")
        return Secret(value.encode())
    if hint is Prefix:
        return Prefix.parse(str(value))
    if dataclasses.is_dataclass(hint):
        return read(typing.cast(type, hint), value, place)
    if hint is bool:
        if str(value).lower() not in _SWITCH_WORDS:
            raise ValueError(f"cannot read {value!r}; write true or false")
        return _SWITCH_WORDS[str(value).lower()]
    accepted = {int: (int,), float: (int, float), str: (str,)}[hint]
    if isinstance(value, bool) or not isinstance(value, accepted):
        wanted = {int: "a whole number", float: "a number", str: "text in quotes"}[hint]
        raise ValueError(f"cannot read {value!r}; write {wanted}")
    return hint(value)
