"""One router's command and files, from a description's templates.

A value is a number, an address or a word of letters, digits and `._-`, so none can add a line to a file
or a word to a command. What a scenario asks for and no template reads is recorded, as for FRR and BIRD.
"""

import re
from functools import cache
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

import jinja2
from jinja2.sandbox import ImmutableSandboxedEnvironment

from routebench.errors import InputError
from routebench.model.description import Description, Template
from routebench.model.plan import Port, RouterPlan
from routebench.model.protocols import OTHER
from routebench.routers.peer.translation import Translation
from routerd.core.address import format_address
from routerd.core.config import InterfaceConfig
from routerd.core.settings import suggest

_OPTIONS = ("cost", "area", "priority")  # of an interface


class _Environment(ImmutableSandboxedEnvironment):
    def is_safe_attribute(self, obj: Any, attr: str, value: Any) -> bool:
        """A key's secret is free text."""
        return attr != "secret" and super().is_safe_attribute(obj, attr, value)


_ENVIRONMENT = _Environment(
    undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
)
_compiled = cache(_ENVIRONMENT.from_string)


def plain_word(name: str) -> str:
    """Any other character becomes its code: `New York` is `New_20_York`."""
    return re.sub(r"^[.-]|[^A-Za-z0-9._-]", lambda found: f"_{ord(found[0]):x}_", name)


class _Values:
    """Named values, which remember that they were read."""

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values
        self._read: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._values:
            hint = f"{name!r} is not a value here; {suggest(name, self._values)}"
            raise AttributeError(name) if name.startswith(("_", "jinja")) else jinja2.UndefinedError(hint)
        self._read.add(name)
        return self._values[name]


class Rendering(Translation):
    def __init__(self, router: RouterPlan, description: Description) -> None:
        super().__init__(router, description.name)
        ports = (*router.ports, *([router.station.gateway] if router.station else []))
        loopback, *others = self.config.interfaces
        interfaces = [(each, self._interface(each, port)) for each, port in zip(others, ports, strict=True)]
        externals = [
            _Values({"prefix": str(each.prefix), "metric": self.external_metric(each), "tag": each.tag})
            for each in self.config.externals
        ]
        self._values = {
            "name": plain_word(router.name),
            "number": router.number,
            "router_id": str(IPv4Address(self.config.router_id)),
            "family": self.config.family,
            "profile": self.config.profile,
            "loopback": str(router.loopback),
            "interfaces": [values for each, values in interfaces if not each.passive],
            "passive": [values for each, values in interfaces if each.passive],
            "externals": externals,
            "settings": self.settings(self.config.protocol),
            "folder": str(Path(description.path).parent),
        }
        self.arguments = [self._render(word) for word in description.arguments]
        self.files = {path: self._render(text) for path, text in description.files.items()}
        self.environment = {name: self._render(text) for name, text in description.environment.items()}

        if any("prefix" not in each._read for each in externals):
            raise InputError(
                f"router {router.name!r} has externals, and no template of {description.path} uses them; "
                "move them to another router"
            )
        if self.config.protocol == OTHER:
            self._read.add("other.hold")  # it is for the judge, whether or not the daemon is told
        self.account()
        if loopback.cost:
            self.record("loopback_cost", "")
        for external, values in zip(self.config.externals, externals, strict=True):
            for key in ("metric", "tag", "forwarding"):
                if getattr(external, key) and key not in values._read:
                    self.record(f"externals.{key}", "")
        for interface, values in interfaces:
            for key in _OPTIONS:
                if getattr(interface, key) != getattr(InterfaceConfig(""), key) and key not in values._read:
                    self.record(key, "")

    def _interface(self, interface: InterfaceConfig, port: Port) -> _Values:
        return _Values(
            {
                "name": interface.name,
                "address": format_address(port.address.address),
                "prefix": str(port.address.prefix),
                "length": port.address.prefix.length,
                "link_local": port.link_local and format_address(port.link_local),
                "mtu": port.mtu,
                "network": interface.network,
                "neighbors": [format_address(each) for each in interface.neighbors],
                "settings": self.settings(self.config.protocol, interface),
                **{key: getattr(interface, key) for key in _OPTIONS},
            }
        )

    def _render(self, template: Template) -> str:
        try:
            return _compiled(template.text).render(self._values)
        except jinja2.TemplateSyntaxError as error:
            problem = f"line {error.lineno} of the template: {error.message}"
        except jinja2.UndefinedError as error:
            problem = re.sub(r"'\S+_Watched object' has no attribute", "there is no setting", str(error))
            if unknown := re.fullmatch(r"'(\w+)' is undefined", problem):
                problem = f"{unknown[1]!r} is not a value here; {suggest(unknown[1], self._values)}"
        except Exception as error:  # a template is a program, and may divide by zero
            problem = f"the template fails for {self.router.name!r}: {error}"
        raise InputError(f"{template.where}: {problem}")
