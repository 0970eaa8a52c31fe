"""RIP's settings. The defaults are those of RFC 2453 and RFC 2080."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.keys import Key
from routerd.core.settings import PER_INTERFACE, Between, Duration, SettingError, Share

MAX_METRIC = 15
MAX_TAG = 0xFFFF
SHORT_SECRET_SIZE = 16  # of a simple password (RFC 2453 4.1) and an MD5 key (RFC 4822 2.4)

Period = Annotated[Duration, Between(0.01, 86400)]
Wait = Annotated[Duration, Between(0, 86400)]


@dataclass(frozen=True)
class Settings:
    update: Period = 30.0
    timeout: Period = 180.0
    garbage: Period = 120.0
    jitter: Share | None = None  # of `update`, each way. None: a sixth in RIPv2, a half in RIPng
    split_horizon: Annotated[bool, PER_INTERFACE] = True
    poisoned_reverse: Annotated[bool, PER_INTERFACE] = True  # a form of split horizon, and off without it
    triggered_updates: bool = True
    triggered_min: Wait = 1.0  # after a triggered update, the next waits a random time between these two
    triggered_max: Wait = 5.0
    hold_down: Wait = 0.0  # a lost route accepts no news for this long. 0: off
    max_paths: Annotated[int, Between(1, 256)] = 64
    keys: Annotated[tuple[Key, ...], PER_INTERFACE] = ()
    max_routes: Annotated[int, Between(1, 10_000_000)] = 100_000
    max_neighbors: Annotated[int, Between(1, 65535)] = 1024  # on one interface

    def __post_init__(self) -> None:
        if self.timeout <= self.update:
            raise SettingError(
                ("timeout",),
                f"a timeout of {self.timeout:g}s ends routes between updates; "
                f"make it longer than update ({self.update:g}s), usually six times",
            )
        if self.jitter is not None and self.jitter > 0.5:
            raise SettingError(("jitter",), f"{self.jitter:.0%} is out of range; use 0% to 50%")
        if self.triggered_min > self.triggered_max:
            raise SettingError(
                ("triggered_min",),
                f"{self.triggered_min:g}s is over triggered_max ({self.triggered_max:g}s); set both",
            )
        for index, key in enumerate(self.keys):
            if key.algorithm in ("simple", "md5") and len(key.secret.value) > SHORT_SECRET_SIZE:
                raise SettingError(
                    ("keys", index, "secret"),
                    f"a {key.algorithm} secret holds 16 bytes at most; shorten it, or use hmac-sha-256",
                )
            if any(other.id == key.id for other in self.keys[:index]):
                raise SettingError(("keys", index, "id"), f"two keys have id {key.id}; give each its own")


# Every timer at a fifteenth of the RFCs'.
_FAST = {"update": "2s", "timeout": "12s", "garbage": "8s", "triggered_min": "67ms", "triggered_max": "333ms"}

PROFILES: dict[str, dict[str, Any]] = {
    "fast": _FAST,
    "subsecond": _FAST | {"triggered_min": "10ms", "triggered_max": "50ms"},
}


def check_config(config: RouterConfig, settings_of: Callable[[InterfaceConfig | None], Settings]) -> None:
    for interface in config.interfaces:
        if interface.cost is not None and interface.cost > MAX_METRIC:
            raise SettingError(
                ("cost",), f"RIP counts to 15, and {interface.name} has cost {interface.cost}; use 1 to 15"
            )
        if config.family == "ipv6" and settings_of(interface).keys:
            raise SettingError(
                ("settings", "rip", "keys"),
                "RIPng has no authentication; use family ipv4, or remove the keys",
            )
    for external in config.externals:
        if external.metric is not None and not 1 <= external.metric <= MAX_METRIC:
            raise SettingError(
                ("externals",),
                f"RIP cannot announce {external.prefix} at metric {external.metric}; use 1 to 15",
            )
        if external.forwarding and config.family == "ipv6":
            raise SettingError(
                ("externals",),
                f"RIPng cannot announce a forwarding address for {external.prefix}; remove it, or use ipv4",
            )
        if external.tag > MAX_TAG:
            raise SettingError(
                ("externals",), f"the tag of {external.prefix} does not fit RIP's 16 bits; use 0 to {MAX_TAG}"
            )
