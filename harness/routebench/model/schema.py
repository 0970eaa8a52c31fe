"""The keys of scenario and topology files, and how each value is written."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from routebench.model import limits
from routebench.model.document import TEXT_KEYS, Plain, as_text, native, scalar
from routebench.model.faults import Faults, each_fault
from routebench.model.implementations import BUILTIN, IMPLEMENTATIONS, named_descriptions
from routebench.model.own.commands import INTERFACE_NAME, interface_address
from routebench.model.plan import ClockName, ExternalsAction, LinkAction, RouterAction
from routebench.model.protocols import PROTOCOLS
from routerd.core.address import Family, InterfaceAddress
from routerd.core.config import External, NetworkType, Profile, TypeOfService
from routerd.core.settings import Place, SettingError, parse_dotted_id, read, suggest
from routerd.core.units import parse_duration, parse_rate, parse_share

FORMAT = 1
IPV6_LEAST_MTU = 1280
EVERY_END = ""  # the key of a value that is not given end by end; no router has this name
UNLIMITED = math.inf
OWN_KEYS = ("config", "setup", "host")  # a router with one of these runs as written
_MOST_UNKNOWN_KEYS = 100
# What a validator accepts, for json_schema.py: a range, the choices, or the function that reads its unit.
ACCEPTS: dict[object, range | Collection[str] | Callable[[object], float]] = {}

T = TypeVar("T")
S = TypeVar("S", bound="Section")


def _single(value: Any, wanted: str) -> Any:
    if isinstance(value, dict | list) or value is None:
        raise ValueError(f"expected one value; write {wanted}")
    return scalar(value)


def _number(value: Any, wanted: str) -> Any:
    """In quotes too, as some tools write every value."""
    found = _single(value, wanted)
    return scalar(Plain(found)) if isinstance(found, str) else found


def parse_name(value: Any) -> str:
    _single(value, "a name, in quotes if it holds punctuation")
    text = unicodedata.normalize("NFC", as_text(value))
    if not text.strip() or len(text) > limits.NAME_LENGTH:
        raise ValueError(f"write a name of 1 to {limits.NAME_LENGTH} characters")
    if any(unicodedata.category(sign) in ("Cc", "Cs") and sign not in "\t\n" for sign in text):
        raise ValueError(f"the name {text!r} holds a control character; remove it")
    return text


def _text(value: Any) -> str:
    _single(value, "text")
    return as_text(value).encode(errors="replace").decode().strip()


def _whole(low: int, high: int) -> BeforeValidator:
    def check(value: Any) -> int:
        wanted = f"a whole number from {low:,} to {high:,}"
        number = _number(value, wanted)
        if isinstance(number, float) and abs(number) < 1e15 and number.is_integer():
            number = int(number)
        if type(number) is not int or not low <= number <= high:
            raise ValueError(f"cannot use {number!r}; write {wanted}")
        return number

    ACCEPTS[check] = range(low, high + 1)
    return BeforeValidator(check)


def _quantity(parse: Callable[[object], float], low: str, high: str) -> Callable[[Any], float]:
    least, most = parse(low), parse(high)

    def check(value: Any) -> float:
        number = parse(_single(value, f"a value from {low} to {high}"))
        if not least <= number <= most:
            raise ValueError(f"{value} is out of range; use {low} to {high}")
        return number

    ACCEPTS[check] = parse
    return check


def _choice(*literals: Any) -> BeforeValidator:
    return _one_of([choice for literal in literals for choice in get_args(literal)])


def _one_of(choices: Collection[str]) -> BeforeValidator:
    def check(value: Any) -> str:
        word = _single(value, f"one of {', '.join(choices)}")
        if word not in choices:
            raise ValueError(f"{word!r} is not a choice here; {suggest(word, choices)}")
        return str(word)

    ACCEPTS[check] = choices
    return BeforeValidator(check)


def _impl(value: Any) -> str:
    word = as_text(_single(value, f"one of {', '.join(IMPLEMENTATIONS)}, or a description's path"))
    if word in IMPLEMENTATIONS or word.lower().endswith((".yaml", ".yml")):
        return word
    if word not in (choices := [*IMPLEMENTATIONS, *named_descriptions()]):
        raise ValueError(f"{word!r} is not a choice here; {suggest(word, choices)}")
    return word


def _switch(value: Any) -> bool:
    word = as_text(_single(value, "true or false")).lower()
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError(f"cannot read {word!r}; write true or false")
    return word in ("true", "yes", "on")


_speed = _quantity(parse_rate, "1kbit", "10000Gbit")


def _rate_limit(value: Any) -> float:
    return UNLIMITED if value in ("none", "unlimited") else _speed(value)


def _speedup(value: Any) -> float:
    wanted = f"a number from 0.01 to {limits.SPEEDUP:g}"
    number = _number(value, wanted)
    if type(number) not in (int, float) or not 0.01 <= number <= limits.SPEEDUP:
        raise ValueError(f"cannot use {number!r}; write {wanted}")
    return float(number)


def _settings(value: Any) -> dict[str, Any]:
    """Their keys are routerd's to judge, once the layers are merged."""
    if not isinstance(value, dict):
        raise ValueError("expected sections, like {ospf: {hello: 1s}}")
    return {name: {} if section is None else section for name, section in native(value).items()}


def _externals(value: Any) -> int | tuple[External, ...]:
    if isinstance(value, list):
        entries = [entry if isinstance(entry, dict) else {"prefix": entry} for entry in native(value)]
        return tuple(read(External, entry, (index,)) for index, entry in enumerate(entries))
    count = scalar(value)
    if type(count) is not int or not 0 <= count <= limits.EXTERNALS:
        raise ValueError(f"write a count up to {limits.EXTERNALS:,}, or a list like [{{prefix: ...}}]")
    return count


def _distinct(values: list[str]) -> list[str]:
    seen = set()
    for index, value in enumerate(values):
        if value in seen:
            raise SettingError((index,), f"{value!r} is named twice; remove one")
        seen.add(value)
    return values


def _one_or_more(value: Any) -> list[Any]:
    if value == []:
        raise ValueError("the list is empty; name at least one")
    values = value if isinstance(value, list) else [value]
    _distinct([repr(item) if isinstance(item, dict | list) else as_text(item) for item in values])
    return values


def _words(value: Any) -> list[Any]:
    return _one_or_more([word.strip() for word in value.split(",")] if isinstance(value, str) else value)


def _ends(value: Any) -> list[str]:
    if not isinstance(value, list) or not 2 <= len(value) <= limits.LAN_ENDS:
        raise ValueError(f"list 2 to {limits.LAN_ENDS} routers, like [r1, r2]")
    return _distinct([parse_name(end) for end in value])


def _link_targets(value: Any) -> list[str | tuple[str, ...]]:
    """A link's name, its ends, or a list that holds lists of ends."""
    several = isinstance(value, list) and (len(value) == 1 or any(isinstance(item, list) for item in value))
    targets = value if several else [value]
    return [tuple(_ends(target)) if isinstance(target, list) else parse_name(target) for target in targets]


def _by_end(value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return {parse_name(end): item for end, item in value.items()}
    return {EVERY_END: value}


def _end_by_end(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("give a value for each end, like {r1: ..., r2: ...}")
    return _by_end(value)


def _addresses(value: Any) -> tuple[InterfaceAddress, ...]:
    texts = [as_text(each) for each in (value if isinstance(value, list) else [value])]
    with suppress(ValueError):
        if all("/" in text for text in texts):
            return tuple(map(interface_address, texts))
    raise ValueError("write an address with its length, like 10.0.0.1/24, or a list of them")


def _interface(value: Any) -> str:
    name = as_text(_single(value, "a name like eth1"))
    if not INTERFACE_NAME.fullmatch(name) or name in ("lo", "all", "default"):
        raise ValueError("Linux has no such name for a port; write up to 15 letters, digits, '.', '_' or '-'")
    return name


def _config(value: Any) -> Any:
    for path in value.values() if isinstance(value, dict) else [value]:
        _single(path, "the path of a file or a folder")
    return value


def _commands(value: Any) -> Any:
    if not isinstance(value, list) or any(isinstance(each, dict | list) for each in value):
        raise ValueError("list commands, like [ip address add 10.0.0.1/32 dev lo]; quote one that holds ': '")
    return value


Name = Annotated[str, BeforeValidator(parse_name)]
Names = Annotated[list[Name], BeforeValidator(_one_or_more)]
Text = Annotated[str, BeforeValidator(_text)]
Switch = Annotated[bool, BeforeValidator(_switch)]
Time = Annotated[float, BeforeValidator(_quantity(parse_duration, "0s", f"{limits.DURATION / 3600:g}h"))]
Span = Annotated[float, BeforeValidator(_quantity(parse_duration, "100us", f"{limits.DURATION / 3600:g}h"))]
Delay = Annotated[float, BeforeValidator(_quantity(parse_duration, "0s", "60s"))]
Speed = Annotated[float, BeforeValidator(_speed)]
RateLimit = Annotated[float, BeforeValidator(_rate_limit)]
Loss = Annotated[float, BeforeValidator(_quantity(parse_share, "0%", "100%"))]
DottedId = Annotated[int, BeforeValidator(lambda value: parse_dotted_id(_single(value, "an ID")))]
Cost = Annotated[int, _whole(1, 65535)]
Mtu = Annotated[int, _whole(576, 65535)]
Priority = Annotated[int, _whole(0, 255)]
Seed = Annotated[int, _whole(0, 2**63 - 1)]
Impl = Annotated[str, BeforeValidator(_impl)]
Settings = Annotated[dict[str, Any], BeforeValidator(_settings)]
ByEnd = Annotated[dict[str, T], BeforeValidator(_by_end)]
EndByEnd = Annotated[dict[str, T], BeforeValidator(_end_by_end)]
QueueUnit = Literal["packets", "bytes"]
Phase = Literal["sampled", "fixed"]
Pattern = Literal["even", "poisson"]
Shape = Literal["line", "ring", "grid", "random", "leafspine", "fattree"]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="wrap")
    @classmethod
    def _check_keys(cls, data: Any, check_values: Callable[[Any], Self]) -> Self:
        """A key with no value counts as absent."""
        if scalar(data) is None:
            return check_values({})
        if not isinstance(data, dict):
            raise ValueError(f"expected keys and values; the keys here are {', '.join(keys_of(cls))}")
        given = {
            key: value
            for key, value in data.items()
            if key in keys_of(cls) and (value if key in TEXT_KEYS else scalar(value)) is not None
        }
        faults = [
            SettingError((key,), f"unknown key {key!r}; {suggest(key, keys_of(cls))}")
            for key in islice((key for key in data if key not in keys_of(cls)), _MOST_UNKNOWN_KEYS)
        ]
        if not faults:
            return check_values(given)
        try:
            check_values(given)
        except ValidationError as error:  # a key that is missing is likely among the unknown ones
            faults += _faults_of(error, (), with_missing=False)
        raise Faults(faults)


@cache
def keys_of(section: type[Section]) -> tuple[str, ...]:
    return tuple(field.alias or name for name, field in section.model_fields.items())


def parse(section: type[S], data: Any, place: Place = ()) -> S:
    """Raises one `SettingError` that holds every fault."""
    try:
        return section.model_validate(data)
    except ValidationError as error:
        raise Faults(list(_faults_of(error, place))) from None


def _faults_of(error: ValidationError, base: Place, with_missing: bool = True) -> Iterator[SettingError]:
    for found in error.errors(include_input=False):
        place, cause = (*base, *found["loc"]), found.get("ctx", {}).get("error")
        problems = {
            "missing": f"the key {place[-1] if place else ''!r} is missing; add it",
            "list_type": "expected a list; start each entry with '- ', or write [a, b]",
            "dict_type": "expected keys and values, like {key: value}",
        }
        if isinstance(cause, SettingError):
            yield from (SettingError((*place, *each.place), each.problem) for each in each_fault(cause))
        elif with_missing or found["type"] != "missing" or len(found["loc"]) > 1:
            yield SettingError(place, str(cause) if cause else problems.get(found["type"], found["msg"]))


def check_format(data: dict[str, Any]) -> None:
    """Comes before any other check, since a newer file has keys that we do not know."""
    version = scalar(data.get("format", FORMAT))
    if type(version) is int and version > FORMAT:
        raise SettingError(
            ("format",),
            f"format {version} is newer than this routebench reads ({FORMAT}); upgrade routebench",
        )
    if as_text(version) != str(FORMAT):
        raise SettingError(("format",), f"write format: {FORMAT}, or leave the key out")


class QueueSpec(Section):
    length: Annotated[int, _whole(1, 2**30)] | None = None
    unit: Annotated[QueueUnit, _choice(QueueUnit)] | None = None


class TosCostSpec(Section):
    delay: ByEnd[Cost] | None = None
    throughput: ByEnd[Cost] | None = None
    reliability: ByEnd[Cost] | None = None


class Impairments(Section):
    rate: ByEnd[RateLimit] | None = None
    loss: ByEnd[Loss] | None = None
    delay: ByEnd[Delay] | None = None
    jitter: ByEnd[Delay] | None = None


class LinkDefaults(Impairments):
    speed: ByEnd[Speed] | None = None
    cost: ByEnd[Cost] | None = None
    tos_cost: TosCostSpec | None = None
    area: ByEnd[DottedId] | None = None
    mtu: ByEnd[Mtu] | None = None
    priority: ByEnd[Priority] | None = None
    passive: ByEnd[Switch] | None = None
    network: Annotated[NetworkType, _choice(NetworkType)] | None = None
    queue: QueueSpec | None = None
    control_priority: Switch | None = None
    settings: Settings | None = None


class LinkSpec(LinkDefaults):
    ends: Annotated[list[str], BeforeValidator(_ends)]
    name: Name | None = None
    addresses: EndByEnd[Annotated[Any, BeforeValidator(_addresses)]] | None = None
    interfaces: EndByEnd[Annotated[str, BeforeValidator(_interface)]] | None = None


class RouterDefaults(Section):
    start: Time | None = None
    priority: Priority | None = None
    loopback_cost: Cost | None = None
    loopback_area: DottedId | None = None
    station_speed: Speed | None = None
    externals: Annotated[Any, BeforeValidator(_externals)] = None
    settings: Settings | None = None


class RouterSpec(RouterDefaults):
    impl: Impl | None = None
    router_id: DottedId | None = None
    config: Annotated[Any, BeforeValidator(_config)] = None
    setup: Annotated[Any, BeforeValidator(_commands)] = None
    host: Switch | None = None
    plain: Switch | None = None

    @property
    def is_own(self) -> bool:
        return self.config is not None or self.setup is not None or bool(self.host)


class Heading(Section):
    format: Any = None
    name: Name | None = None
    description: Text = ""


class TopologySpec(Heading):
    routers: dict[Name, RouterSpec]
    links: list[LinkSpec] = Field(default_factory=list)
    link_defaults: LinkDefaults = LinkDefaults()
    router_defaults: RouterDefaults = RouterDefaults()


class GeneratorSpec(Heading):
    generate: Annotated[Shape, _choice(Shape)]
    routers: Annotated[int, _whole(1, limits.ROUTERS)] | None = None
    rows: Annotated[int, _whole(1, limits.ROUTERS)] | None = None
    columns: Annotated[int, _whole(1, limits.ROUTERS)] | None = None
    spines: Annotated[int, _whole(1, limits.ROUTERS)] | None = None
    leaves: Annotated[int, _whole(1, limits.ROUTERS)] | None = None
    pods: Annotated[int, _whole(2, limits.ROUTERS)] | None = None
    links: Annotated[int, _whole(0, limits.LINKS)] | None = None
    seed: Seed = 1
    costs: list[Cost] | None = None
    link_defaults: Any = None
    router_defaults: Any = None


class FlowSpec(Section):
    source: Names = Field(alias="from")
    target: Names = Field(alias="to")
    start: Time = 0.0
    stop: Time | None = None
    tos: Annotated[TypeOfService, _choice(TypeOfService)] | None = None


class TrafficSpec(FlowSpec):
    rate: Speed
    size: Annotated[int, _whole(64, 65535)] = 1400
    pattern: Annotated[Pattern, _choice(Pattern)] = "even"
    streams: Annotated[int, _whole(1, 256)] = 1


class ProbeSpec(FlowSpec):
    interval: Span = 0.01


class EventSpec(Impairments):
    at: Time
    do: Annotated[Any, _choice(LinkAction, RouterAction, ExternalsAction)]
    link: Annotated[list[Any], BeforeValidator(_link_targets)] | None = None
    router: Names | None = None
    every: Span | None = None
    until: Time | None = None
    cost: Cost | None = None
    mtu: ByEnd[Mtu] | None = None
    end: Name | None = None
    sender: Name | None = Field(default=None, alias="from")


class OwnConfigs(Section):
    own_configs: Switch = False


class ScenarioSpec(Heading, OwnConfigs):
    topology: Any  # a `TopologySpec`, read on its own so that the points of a sweep share the work
    duration: Span
    protocol: Annotated[list[Annotated[str, _one_of(PROTOCOLS)]], BeforeValidator(_words)] = Field(
        default=["ospf"]
    )
    impl: Annotated[list[Impl], BeforeValidator(_words)] = Field(default=[BUILTIN])
    family: Annotated[Family, _choice(Family)] = "ipv6"
    profile: Annotated[Profile, _choice(Profile)] = "default"
    settings: Settings | None = None
    link_defaults: LinkDefaults = LinkDefaults()
    router_defaults: RouterDefaults = RouterDefaults()
    routers: dict[Name, RouterSpec] = Field(default_factory=dict)
    quiet_window: Span | None = None
    seed: Seed = 1
    repeat: Annotated[int, _whole(1, limits.RUNS)] = 1
    phase: Annotated[Phase, _choice(Phase)] = "sampled"
    speedup: Annotated[float, BeforeValidator(_speedup)] = 1.0
    static_neighbors: Switch = True
    keep_awake: Switch = False
    clock: Annotated[ClockName, _choice(ClockName)] = "real"
    traffic: list[TrafficSpec] = Field(default_factory=list)
    probes: list[ProbeSpec] = Field(default_factory=list)
    events: list[EventSpec] = Field(default_factory=list)
    sweep: Any = None
    expect: Any = None
