"""The Python API's arguments, in the forms that the command line gives them."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from routebench.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


def as_source(scenario: Source) -> str | Mapping[str, Any]:
    if not isinstance(scenario, str | os.PathLike | Mapping):
        raise InputError(f"scenario: give a path, a bundled name or a mapping, not {type(scenario).__name__}")
    return scenario if isinstance(scenario, Mapping) else os.fspath(scenario)


def as_words(words: str | Sequence[str] | None) -> list[str] | None:
    if words is None:
        return None
    if not words:
        raise InputError("name at least one protocol or implementation, or give None for the scenario's")
    return [word.strip() for word in words.split(",")] if isinstance(words, str) else list(words)


def _as_yaml(value: object) -> str:
    """A string is left bare, as `10%` or a sweep's label is typed, unless YAML would read more into it."""
    if isinstance(value, str) and value == value.strip() and value[:1] not in "[{\"'":
        return value
    return json.dumps(value, ensure_ascii=False, default=str)


def as_overrides(overrides: Mapping[str, Any] | None, own_configs: bool = False) -> list[str]:
    if not isinstance(overrides, Mapping | None):
        raise InputError('overrides: give a mapping, like {"link_defaults.loss": "10%"}')
    written = [f"{key}={_as_yaml(value)}" for key, value in (overrides or {}).items()]
    return [*written, "own_configs=true"] if own_configs else written


def link_target(link: Sequence[str]) -> str | list[str]:
    """One word is a link's name, and several are its ends."""
    return link[0] if len(link) == 1 else list(link)
