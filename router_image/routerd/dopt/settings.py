"""The `dopt` section."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from routerd.core.address import is_link_local, is_multicast
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.settings import PER_INTERFACE, Between, Duration, Rate, SettingError, WrittenAddress

Mode = Literal["default", "thesis"]

_HELLOS_IN_DEAD_TIME = 20  # at 40% loss, 20 in a row are lost once in 10^8
_DERIVED = 0.0  # cannot be written: it is outside each such field's range
_BEYOND_THE_THESIS = ("window", "reference_speed", "loss_weight", "settle")


@dataclass(frozen=True)
class Settings:
    mode: Mode = "default"
    riding: Literal["auto", "always", "never"] = "auto"  # auto: on data wherever eBPF can be loaded
    dead: Annotated[Duration, Between(0.06, 3600), PER_INTERFACE] = 15.0
    hello: Annotated[Duration, Between(0.001, 1800), PER_INTERFACE] = _DERIVED
    retransmit: Annotated[Duration, Between(0.001, 60), PER_INTERFACE] = 0.1
    report_interval: Annotated[Duration, Between(0.001, 600)] = _DERIVED
    wait_for_data: Annotated[Duration, Between(0.001, 60), PER_INTERFACE] = 0.01
    max_hops: Annotated[int, Between(1, 255)] = 31
    window: Annotated[int, Between(1, 1024)] = 128
    reference_speed: Annotated[Rate, Between(1, 1e13)] = 1e8
    loss_weight: Annotated[int, Between(0, 100), PER_INTERFACE] = 0
    settle: Annotated[Duration | None, Between(0, 60), PER_INTERFACE] = None  # None: by the link's speed
    max_paths: Annotated[int, Between(1, 64)] = 16
    max_neighbors: Annotated[int, Between(1, 1024), PER_INTERFACE] = 64
    max_routes: Annotated[int, Between(1, 10_000_000)] = 100_000
    # The two ends of a tunnel to a neighbour beyond routers that do not speak dopt.
    local: Annotated[WrittenAddress | None, PER_INTERFACE] = None
    remote: Annotated[WrittenAddress | None, PER_INTERFACE] = None

    def __post_init__(self) -> None:
        self._check_tunnel()
        if self.hello == _DERIVED:
            object.__setattr__(self, "hello", self.dead / _HELLOS_IN_DEAD_TIME)
        if self.report_interval == _DERIVED:
            object.__setattr__(self, "report_interval", self.hello / 3)
        for key in ("hello", "report_interval"):
            if getattr(self, key) > self.dead / 2:
                raise SettingError((key,), f"must be at most half of dead ({self.dead:g}s); lower it")
        other_mode = _BEYOND_THE_THESIS if self.mode == "thesis" else ("max_hops",)
        for key in other_mode:
            if getattr(self, key) != getattr(Settings, key):
                raise SettingError((key,), f"has no meaning in mode {self.mode!r}; remove it")

    def _check_tunnel(self) -> None:
        for key, address, other in (("local", self.local, "remote"), ("remote", self.remote, "local")):
            if address is None:
                continue
            if getattr(self, other) is None:
                raise SettingError((key,), f"a tunnel has two ends; add {other}")
            if len(address) != 16 or is_link_local(address) or is_multicast(address) or not any(address[:12]):
                raise SettingError((key,), "plain routers cannot route to this; use a global IPv6 address")
        if self.remote and self.remote == self.local:
            raise SettingError(("remote",), "is the same as local; give the neighbour's address")


PROFILES: dict[str, dict[str, Any]] = {
    "fast": {"dead": "3s", "retransmit": "50ms"},
    "subsecond": {"dead": "900ms", "retransmit": "20ms"},
}


def _check_tunnels(config: RouterConfig, settings_of: Callable[[InterfaceConfig | None], Settings]) -> None:
    if settings_of(None).remote:
        raise SettingError(("settings", "dopt", "remote"), "is for one interface; set it and local there")
    taken = set()
    for number, interface in enumerate(config.interfaces):
        settings, place = settings_of(interface), ("interfaces", number)
        if settings.remote is None:
            continue
        if interface.network != "point-to-point":
            raise SettingError((*place, "network"), "a tunnel is point-to-point; remove network")
        if (settings.local, settings.remote) in taken:
            raise SettingError(
                (*place, "settings", "dopt", "remote"), "another interface has the same two ends; keep one"
            )
        taken.add((settings.local, settings.remote))


def check_config(config: RouterConfig, settings_of: Callable[[InterfaceConfig | None], Settings]) -> None:
    if config.family != "ipv6":
        raise SettingError(("family",), "dopt rides on an IPv6 extension header; use family: ipv6")
    _check_tunnels(config, settings_of)
    settings = settings_of(None)
    for external in config.externals:
        if external.type != 2 or external.tag or external.forwarding:
            raise SettingError(("externals",), "dopt carries a prefix and a metric only; remove the rest")
        if is_multicast(external.prefix.network) or is_link_local(external.prefix.network):
            raise SettingError(("externals",), f"{external.prefix} is multicast or link-local; remove it")
    for interface in config.interfaces:
        if not interface.passive and settings.report_interval > settings_of(interface).dead / 2:
            raise SettingError(
                ("settings", "dopt", "report_interval"),
                f"must be at most half of the dead time on {interface.name}; lower it on the router",
            )
    costs = [item.cost for item in config.interfaces] + [item.metric for item in config.externals]
    highest = max((cost or 0 for cost in costs), default=0)
    if settings.mode == "thesis" and highest > settings.max_hops:
        raise SettingError(
            ("settings", "dopt", "max_hops"),
            f"mode 'thesis' counts a cost of {highest} as that many hops, over the limit of "
            f"{settings.max_hops}; lower the cost or raise max_hops",
        )
