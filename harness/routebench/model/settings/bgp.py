"""The `bgp` section: an AS for each router, and an external session to each neighbour (RFC 4271, 7938).

The timers' defaults are FRR's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from routebench.model.settings.externals import check_externals
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.settings import PER_INTERFACE, Between, Duration, SettingError

_PRIVATE_AS_NUMBERS = 4_200_000_000  # RFC 6996 5


@dataclass(frozen=True)
class Settings:
    hold: Annotated[Duration, Between(3, 65535), PER_INTERFACE] = 180.0
    keepalive: Annotated[Duration | None, Between(1, 21845), PER_INTERFACE] = None  # None: a third of `hold`
    connect_retry: Annotated[Duration, Between(1, 65535), PER_INTERFACE] = 120.0
    advertisement_interval: Annotated[Duration, Between(0, 600), PER_INTERFACE] = 0.0
    max_paths: Annotated[int, Between(1, 64)] = 64
    announce_links: bool = True  # false: only the loopback, the station's network and the externals

    def __post_init__(self) -> None:
        if self.keepalive and self.keepalive > self.hold / 3:
            problem = f"keepalive must be a third of hold or less; try {self.hold // 3:g}s, or leave it out"
            raise SettingError(("keepalive",), problem)

    def keepalive_interval(self) -> float:
        return self.keepalive or self.hold // 3


_FAST = {"hold": "3s", "connect_retry": "1s"}
PROFILES: dict[str, dict[str, Any]] = {"fast": _FAST, "subsecond": _FAST}


def autonomous_system(router_number: int) -> int:
    return _PRIVATE_AS_NUMBERS + router_number


def check_config(config: RouterConfig, settings_of: Callable[[InterfaceConfig | None], Settings]) -> None:
    check_externals(config, "BGP", 0xFFFFFE)
