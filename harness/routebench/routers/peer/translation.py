"""Reads routerd's settings on behalf of another router, so that none is dropped in silence.

A setting that the writer of a configuration never reads is recorded by `account`. So a new setting is
recorded until someone translates it.
"""

import dataclasses
import math
import re
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from types import FunctionType, MethodType
from typing import Any, NoReturn

from routebench.errors import InputError
from routebench.model.implementations import BUILTIN, default_implementation
from routebench.model.plan import RouterPlan
from routerd import sections
from routerd.core.config import External, InterfaceConfig
from routerd.core.keys import Key

_SWITCHED_SECTIONS = ("bfd", "dampening")
_PLAIN_SECRET = re.compile(r'((?!["?|])[!-~])+')
OSPF_EXTERNAL_METRIC = 20


class _Watched:
    """Stands in for a settings object, and remembers which of its fields are read."""

    def __init__(self, settings: Any, path: str, read: set[str]) -> None:
        self._settings, self._path, self._read = settings, path, read

    def __getattr__(self, name: str) -> Any:
        member = getattr(type(self._settings), name, None)
        if isinstance(member, FunctionType):
            return MethodType(member, self)
        if isinstance(member, property):
            return member.__get__(self)
        value, path = getattr(self._settings, name), f"{self._path}.{name}"
        if dataclasses.is_dataclass(value):
            return _Watched(value, path, self._read)
        self._read.add(path)
        return value


def leaves(settings: Any, path: str) -> Iterator[tuple[str, Any]]:
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if dataclasses.is_dataclass(value):
            yield from leaves(value, f"{path}.{field.name}")
        else:
            yield f"{path}.{field.name}", value


@cache
def _defaults(section: str) -> dict[str, Any]:
    return dict(leaves(import_module(sections.SECTIONS[section]).Settings(), section))


def dotted(number: int) -> str:
    return ".".join(map(str, number.to_bytes(4)))


class Translation:
    def __init__(self, router: RouterPlan, product: str) -> None:
        self.router = router
        self.config = router.config
        self.ipv4 = router.config.family == "ipv4"
        self.product = product
        self.not_honoured: dict[str, str] = {}  # a setting, and what happens instead
        self.secrets: set[str] = set()
        self._read: set[str] = set()
        self._known: dict[tuple[str, str | None], Any] = {}

    @property
    def speakers(self) -> list[InterfaceConfig]:
        return [each for each in self.config.interfaces if each.name != "lo" and not each.passive]

    def _section(self, section: str, interface: InterfaceConfig | None) -> Any:
        own = interface if interface and section in interface.settings else None
        key = (section, own.name if own else None)
        if key not in self._known:
            off = section in _SWITCHED_SECTIONS and not sections.is_switched_on(self.config, section, own)
            self._known[key] = None if off else sections.read_settings(self.config, section, own)
        return self._known[key]

    def settings(self, section: str, interface: InterfaceConfig | None = None) -> Any:
        """None for a section that is switched off. Read a field only to honour, record or refuse it."""
        self._read.add(section)
        found = self._section(section, interface)
        return found and _Watched(found, section, self._read)

    def record(self, setting: str, instead: str) -> None:
        self.not_honoured.setdefault(setting, instead)

    def refuse(self, setting: str, problem: str, fix: str) -> NoReturn:
        if default_implementation(self.config.protocol) == BUILTIN:
            fix += ", or use impl builtin"
        raise InputError(f"router {self.router.name!r}, {setting}: {self.product} {problem}; {fix}")

    def record_areas_and_tags(self) -> None:
        """For a protocol that is given neither."""
        if any(interface.area for interface in self.config.interfaces):
            self.record("area", "the whole network is one area")
        if any(external.tag for external in self.config.externals):
            self.record("externals.tag", "it announces them with no tag")

    def nearest(self, setting: str, value: float, low: int, high: int, unit: str = "s") -> int:
        """`value`, in seconds or as a count, as the whole number of `unit` that comes closest."""
        scaled = round(value * {"ms": 1e3, "us": 1e6}.get(unit, 1), 6)
        whole = min(max(math.floor(scaled + 0.5), low), high)
        if whole != scaled:
            self.record(setting, f"{whole}{unit} instead of {scaled:g}{unit}, the nearest that it takes")
        return whole

    def ospf_poll(self, interface: InterfaceConfig) -> int | None:
        """None on a network that polls nobody."""
        poll = self.settings("ospf", interface).poll
        return self.nearest("ospf.poll", poll, 1, 0xFFFF) if interface.network == "nbma" else None

    def ospf_timers(self, hello: float, dead: float) -> tuple[int, int]:
        """Neighbours must agree on these, so they are never made to fit. routerd rounds `dead` up too."""
        if hello != int(hello):
            self.refuse("ospf.hello", f"cannot send a hello every {hello:g}s here", "use whole seconds")
        if dead != int(dead):
            self.record("ospf.dead", f"{math.ceil(dead)}s instead of {dead:g}s, as in the hello")
        return int(hello), math.ceil(dead)

    def secret(self, setting: str, key: Key, algorithms: tuple[str, ...] | None = None) -> str:
        """The key's text, once it is known to be safe in a configuration."""
        if algorithms and key.algorithm not in algorithms:
            self.refuse(setting, f"has no {key.algorithm}", f"use {' or '.join(algorithms)}")
        if any(map(math.isfinite, (key.send_from, key.send_until, key.accept_from, key.accept_until))):
            self.refuse(setting, "times its keys by the calendar", "remove the key's lifetimes")
        text = key.secret.value.decode()
        if not _PLAIN_SECRET.fullmatch(text):
            self.refuse(setting, "cannot be given this secret", 'write it in ASCII with no space, ", ? or |')
        self.secrets.add(text)
        return text

    def external_metric(self, external: External) -> int:
        if external.metric is not None:
            return external.metric
        return OSPF_EXTERNAL_METRIC if self.config.protocol == "ospf" else 1

    def account(self) -> None:
        """Record each setting that was asked for and never read."""
        if self.config.types_of_service:
            self.record("tos_cost", "it has no types of service, so their paths avoid it where they can")
        for section in (self.config.protocol, "fib", *_SWITCHED_SECTIONS):
            for interface in (None, *self.config.interfaces):
                self._section(section, interface)
        for (section, _), settings in self._known.items():
            if settings is None:
                continue
            if section in _SWITCHED_SECTIONS and section not in self._read:
                self.record(section, f"it has no {section} for {self.config.protocol}")
                continue
            for path, value in leaves(settings, section):
                if path in self._read or path.rpartition(".")[0] in self.not_honoured:
                    continue
                if value != _defaults(section).get(path, dataclasses.MISSING):
                    self.record(path, "it has no such setting")
