"""Reads the file that describes a daemon, and gives it to the routers that name it. Nothing is run here."""

import hashlib
import os
import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from routebench.model import files, limits
from routebench.model.description import Description, Template
from routebench.model.document import Table, Where, as_text, locate, message_at, placed_in
from routebench.model.implementations import IMPLEMENTATIONS, named_descriptions
from routebench.model.plan import BackendName, RouterPlan
from routebench.model.protocols import PROTOCOLS
from routebench.model.routers import Draft
from routebench.model.scenario import Point, Scenario
from routebench.model.schema import Heading, Name, Section, Span, check_format, parse
from routebench.model.yaml_reader import read_yaml
from routerd.core.address import Family
from routerd.core.settings import Place, SettingError

_PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}")
_TAKEN_NAMES = (*IMPLEMENTATIONS, "own")
_PRIVATE_FOLDERS = ("etc", "run", "tmp", "var")
_FAMILIES: tuple[Family, ...] = ("ipv4", "ipv6")


def _as_written(value: Any) -> str:
    if isinstance(value, dict | list) or value is None:
        raise ValueError("expected text; put it in quotes if it starts with { or [")
    text = as_text(value)
    if re.search("[\0\ud800-\udfff]", text):
        raise ValueError("this holds a NUL or half a character; remove it")
    return text


def _argv(value: Any) -> Any:
    if not isinstance(value, list) or not value:
        raise ValueError("write a list of words, like [babeld, -c, /etc/babeld.conf]; there is no shell")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


_Written = Annotated[str, BeforeValidator(_as_written)]
_Argv = Annotated[list[_Written], BeforeValidator(_argv)]
_Words = Annotated[list[_Written], BeforeValidator(_listed)]


class ReadySpec(Section):
    file: _Written | None = None
    log: _Written | None = None
    within: Span = 30.0


class DescriptionSpec(Heading):
    protocol: Name
    family: _Words = Field(default=list(_FAMILIES))
    command: _Argv
    ready: ReadySpec
    files: dict[str, _Written] = Field(default_factory=dict)
    environment: dict[str, _Written] = Field(default_factory=dict)
    version: _Argv = Field(default_factory=list)
    package: Name | None = None
    reads: _Words = Field(default_factory=list)


def _check_private(path: str, place: Place) -> None:
    parts = PurePosixPath(path).parts
    if len(parts) < 3 or parts[0] != "/" or parts[1] not in _PRIVATE_FOLDERS or ".." in parts or "\0" in path:
        problem = f"{path!r} is not in the daemon's own folders; name a file under /etc, /run, /tmp or /var"
        raise SettingError(place, problem)


def _check(spec: DescriptionSpec, name: str) -> None:
    if not _PLAIN_NAME.fullmatch(name) or name in _TAKEN_NAMES:
        problem = "is taken" if name in _TAKEN_NAMES else "is not up to 40 letters, digits, dots and dashes"
        raise SettingError(("name",), f"the name {name!r} {problem}; write one like 'name: my-daemon'")
    if spec.protocol not in PROTOCOLS:
        problem = f"{spec.protocol!r} is not a choice; write one of {', '.join(PROTOCOLS)}"
        raise SettingError(("protocol",), problem)
    if not spec.family or set(spec.family) - set(_FAMILIES):
        raise SettingError(("family",), "write ipv4, ipv6 or [ipv4, ipv6]")
    if not spec.ready.file and not spec.ready.log:
        raise SettingError(("ready",), "give 'file', a path that appears, or 'log', text that it prints")
    if spec.ready.file:
        _check_private(spec.ready.file, ("ready", "file"))
        if spec.ready.file in spec.files:
            raise SettingError(("ready", "file"), "routebench writes that file; name one of the daemon's")
    for path in spec.files:
        _check_private(path, ("files", path))
    for variable in spec.environment:
        if not re.fullmatch(r"[A-Za-z_]\w*", variable, re.ASCII):
            raise SettingError(("environment", variable), "a name has letters, digits and _; rename it")


@lru_cache(maxsize=32)
def _described(path: Path, content: bytes) -> Description:
    data = read_yaml(files.decode(content, str(path)), str(path))
    if not isinstance(data, Table):
        raise Where(str(path)).error("this describes no daemon; it needs protocol, command and ready")
    with placed_in(data):
        check_format(data)
        spec = parse(DescriptionSpec, data)
        _check(spec, spec.name or path.stem)
    folder = path.resolve().parent

    def template(text: str, *place: str | int) -> Template:
        return Template(text, message_at(data, place, "").removesuffix(": "))

    def program(word: str) -> str:
        return os.path.normpath(folder / word) if "/" in word else word

    return Description(
        name=spec.name or path.stem,
        path=str(folder / path.resolve().name),
        digest=hashlib.sha256(content).hexdigest(),
        protocol=spec.protocol,
        families=tuple(family for family in _FAMILIES if family in spec.family),
        program=program(spec.command[0]),
        arguments=tuple(template(word, "command", index) for index, word in enumerate(spec.command) if index),
        files={name: template(text, "files", name) for name, text in spec.files.items()},
        environment={name: template(text, "environment", name) for name, text in spec.environment.items()},
        ready_file=spec.ready.file,
        ready_log=spec.ready.log,
        ready_within=spec.ready.within,
        version=(program(spec.version[0]), *spec.version[1:]) if spec.version else (),
        package=spec.package,
        reads=tuple(os.path.realpath(folder / each) for each in spec.reads),
    )


def _find(point: Point, impl: str, place: Place) -> Description:
    """A path is relative to the file that holds it, and on the command line to the working folder."""
    if impl.lower().endswith((".yaml", ".yml")):
        written_in = Path(locate(point.data, place)[0].source)
        path = (written_in.parent if files.is_file(written_in) else Path()) / impl
        if not files.is_file(path):
            raise SettingError(place, f"there is no file {str(path)!r}; check the path")
    else:
        try:
            path = named_descriptions()[impl]()
        except Exception as error:  # another package's code
            problem = f"the package that adds {impl} does not load ({error!r}); reinstall it"
            raise SettingError(place, problem) from None
    return _described(path, files.read_bytes(path, limits.YAML_BYTES))


def with_description(point: Point, draft: Draft, router: RouterPlan) -> RouterPlan:
    """A router whose `impl` is a description gets it, and its name."""
    if router.impl in _TAKEN_NAMES:
        return router
    description = _find(point, router.impl, draft.layers.places.get("impl", ("impl",)))
    return replace(router, impl=description.name, description=description)


def check_description(
    description: Description, point: Point, protocol: str, backend: BackendName, place: Place
) -> None:
    name, spec = description.name, point.spec
    if protocol != (own := description.protocol):
        raise SettingError(place, f"{name} speaks {own}, not {protocol}; use --protocol {own}")
    if spec.family not in description.families:
        raise SettingError(place, f"{name} has no {spec.family}; set family: {description.families[0]}")
    if backend == "sim":
        raise SettingError(place, f"{name} needs a kernel; use --backend netns")
    if spec.speedup != 1:
        raise SettingError(("speedup",), f"{name} runs in real time only; use --speedup 1")


def protocols_of(scenario: Scenario, point: Point) -> list[str]:
    """Where nobody chose one, a described daemon runs its own."""
    spec = point.spec
    chosen = "protocol" in spec.model_fields_set
    if chosen and scenario.is_bare_topology:
        chosen = point.data["protocol"] != "ospf" or point.data.places["protocol"].source.startswith("--")
    described = [impl for impl in spec.impl if impl not in _TAKEN_NAMES]
    return spec.protocol if chosen or not described else [_find(point, described[0], ("impl",)).protocol]


def check_names(point: Point) -> None:
    """Two descriptions of one name would be averaged as one implementation."""
    spec = point.spec
    written: list[tuple[str | None, Place]] = [(impl, ("impl",)) for impl in spec.impl]
    written += [(router.impl, ("routers", name, "impl")) for name, router in spec.routers.items()]
    written += [
        (router.impl, ("topology", "routers", name, "impl"))
        for name, router in point.topology.spec.routers.items()
    ]
    known: dict[str, Description] = {}
    for impl, place in written:
        if impl and impl not in _TAKEN_NAMES:
            found = _find(point, impl, place)
            if (other := known.setdefault(found.name, found)).path != found.path:
                problem = f"{other.path} and {found.path} are both named {found.name}; give one another name"
                raise SettingError(place, problem)
