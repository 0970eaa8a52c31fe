"""The `isis` section: one level-2 area with wide metrics (RFC 1195, 5305, 5308)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any

from routebench.model.settings.externals import check_externals
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.settings import PER_INTERFACE, Between, Duration, SettingError

ISO_LLC_HEADER = b"\xfe\xfe\x03"  # before each IS-IS packet in an Ethernet frame
_MOST_HELLOS_A_HOLD = 100
_HIGHEST_PRIORITY = 127
_REFRESH_MARGIN = 300


@dataclass(frozen=True)
class Settings:
    hello: Annotated[Duration, Between(1, 600), PER_INTERFACE] = 3.0
    hold: Annotated[Duration, Between(2, 60000), PER_INTERFACE] = 30.0
    hello_padding: Annotated[bool, PER_INTERFACE] = True  # to the MTU, so that a mismatch forms no adjacency
    csnp_interval: Annotated[Duration, Between(1, 600), PER_INTERFACE] = 10.0
    psnp_interval: Annotated[Duration, Between(1, 120), PER_INTERFACE] = 2.0
    lsp_interval: Annotated[Duration, Between(1, 120)] = 5.0  # the least time between two of its own LSPs
    lsp_refresh: Annotated[Duration, Between(2, 65235)] = 900.0
    lsp_lifetime: Annotated[Duration, Between(350, 65535)] = 1200.0
    lsp_mtu: Annotated[int, Between(128, 4352)] = 1497  # the planner lowers it to fit the lab's links
    spf_interval: Annotated[Duration, Between(0, 120)] = 1.0  # the least time between two computations

    def __post_init__(self) -> None:
        if not 2 * self.hello <= self.hold <= _MOST_HELLOS_A_HOLD * self.hello:
            problem = f"hold must be 2 to {_MOST_HELLOS_A_HOLD} times hello; try {3 * self.hello:g}s"
            raise SettingError(("hold",), problem)
        if self.lsp_refresh <= self.lsp_interval:
            raise SettingError(("lsp_refresh",), "lsp_refresh must be longer than lsp_interval; raise it")
        if self.lsp_lifetime < (least := self.lsp_refresh + _REFRESH_MARGIN):
            problem = f"an LSP must outlive its refresh by {_REFRESH_MARGIN}s; use {least:g}s or more"
            raise SettingError(("lsp_lifetime",), problem)


_FAST = {"hello": "1s", "hold": "3s", "psnp_interval": "1s", "lsp_interval": "1s", "spf_interval": "0s"}
PROFILES: dict[str, dict[str, Any]] = {"fast": _FAST, "subsecond": _FAST}


def largest_lsp(mtus: Iterable[int]) -> int:
    return min(mtus, default=0xFFFF) - len(ISO_LLC_HEADER)


def check_config(config: RouterConfig, settings_of: Callable[[InterfaceConfig | None], Settings]) -> None:
    check_externals(config, "IS-IS", 0xFFFFFE)
    for index, interface in enumerate(config.interfaces):
        if interface.network == "nbma":
            raise SettingError(("interfaces", index, "network"), "IS-IS has no NBMA; use network broadcast")
        if interface.priority > _HIGHEST_PRIORITY:
            problem = f"this is out of range for IS-IS; use 0 to {_HIGHEST_PRIORITY}"
            raise SettingError(("interfaces", index, "priority"), problem)
