"""The `eigrp` section. Defaults are Cisco's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.keys import Key
from routerd.core.settings import PER_INTERFACE, Between, Duration, SettingError, Share

Coefficient = Annotated[int, Between(0, 254)]  # 255 is kept for the goodbye
StubOption = Literal["connected", "redistributed", "receive-only"]


@dataclass(frozen=True)
class Settings:
    autonomous_system: Annotated[int, Between(1, 65535)] = 1
    hello: Annotated[Duration, Between(0.01, 65535), PER_INTERFACE] = 5.0
    hold: Annotated[Duration, Between(1, 65535), PER_INTERFACE] = 15.0
    hello_jitter: Annotated[Share, PER_INTERFACE] = 0.15  # each interval is shortened by up to this share
    metric: Literal["classic", "wide"] = "classic"
    k1: Coefficient = 1
    k2: Coefficient = 0
    k3: Coefficient = 1
    k4: Coefficient = 0
    k5: Coefficient = 0
    load: Annotated[int, Between(1, 255), PER_INTERFACE] = 1
    reliability: Annotated[int, Between(1, 255), PER_INTERFACE] = 255
    max_hops: Annotated[int, Between(1, 255)] = 100
    max_paths: Annotated[int, Between(1, 32)] = 4
    variance: Annotated[int, Between(1, 128)] = 1
    split_horizon: Annotated[bool, PER_INTERFACE] = True
    stub: tuple[StubOption, ...] = ()  # what a stub router advertises; empty: not a stub
    active_time: Annotated[Duration, Between(0.1, 65535 * 60)] = 180.0
    retry_limit: Annotated[int, Between(1, 1000), PER_INTERFACE] = 16
    bandwidth_share: Annotated[Share, PER_INTERFACE] = 0.5
    keys: Annotated[tuple[Key, ...], PER_INTERFACE] = ()
    max_neighbors: Annotated[int, Between(1, 4096), PER_INTERFACE] = 256
    max_routes: Annotated[int, Between(1, 10_000_000)] = 100_000

    def __post_init__(self) -> None:
        if self.hold != int(self.hold):
            raise SettingError(("hold",), "a hello carries the hold time in whole seconds; round it")
        if self.hold <= self.hello:
            raise SettingError(("hold",), f"hold must be longer than hello; try {3 * self.hello:g}s")
        if self.hello_jitter > 0.5:
            raise SettingError(("hello_jitter",), "this is out of range; use 0% to 50%")
        if self.bandwidth_share < 0.01:
            raise SettingError(("bandwidth_share",), "this is out of range; use 1% to 100%")
        if not (self.k1 or self.k2 or self.k3):
            raise SettingError(("k3",), "with k1, k2 and k3 at 0 every metric is 0; raise one of them")
        if self.k4 and not self.k5:
            raise SettingError(("k4",), "k4 counts only when k5 is above 0; set k5 too")
        if "receive-only" in self.stub and len(self.stub) > 1:
            raise SettingError(("stub",), "a receive-only stub advertises nothing; remove the other options")
        for index, key in enumerate(self.keys):
            if key.algorithm not in ("md5", "hmac-sha-256"):
                problem = f"EIGRP has no {key.algorithm}; use md5 or hmac-sha-256"
                raise SettingError(("keys", index, "algorithm"), problem)

    @property
    def k_values(self) -> tuple[int, ...]:
        return (self.k1, self.k2, self.k3, self.k4, self.k5)


_FAST = {"hello": "1s", "hold": "3s"}
PROFILES: dict[str, dict[str, Any]] = {"fast": _FAST, "subsecond": _FAST}


def check_config(config: RouterConfig, settings_of: Callable[[InterfaceConfig | None], Settings]) -> None:
    for index, external in enumerate(config.externals):
        if external.forwarding is not None:
            problem = "EIGRP announces no forwarding address; remove it, or use OSPF"
            raise SettingError(("externals", index, "forwarding"), problem)
        if external.type != 2:
            problem = "external types are OSPF's; remove it, or use OSPF"
            raise SettingError(("externals", index, "type"), problem)
