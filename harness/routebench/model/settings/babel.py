"""The `babel` section. Every link is wired, and the defaults are those of RFC 8966, appendix B."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from routebench.model.settings.externals import check_externals
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.settings import PER_INTERFACE, Between, Duration, SettingError

INFINITY = 0xFFFF
_LONGEST_INTERVAL = 655.0  # it is sent in 16 bits of centiseconds
_HELLOS_AN_UPDATE = 4


@dataclass(frozen=True)
class Settings:
    hello: Annotated[Duration, Between(0.02, _LONGEST_INTERVAL), PER_INTERFACE] = 4.0
    update: Annotated[Duration | None, Between(0.08, _LONGEST_INTERVAL), PER_INTERFACE] = None  # four hellos

    @property
    def hold(self) -> float:
        """A link is down once two hellos of three are missed, and the first is given half an interval more
        to arrive (RFC 8966 A.1, A.2.1)."""
        return 2.5 * self.hello

    def update_interval(self) -> float:
        return self.update or min(_HELLOS_AN_UPDATE * self.hello, _LONGEST_INTERVAL)


PROFILES: dict[str, dict[str, Any]] = {"fast": {"hello": "1s"}, "subsecond": {"hello": "200ms"}}


def check_config(config: RouterConfig, settings_of: Callable[[InterfaceConfig | None], Settings]) -> None:
    check_externals(config, "Babel", INFINITY - 1)
    for index, interface in enumerate(config.interfaces):
        if interface.cost == INFINITY:
            problem = f"to Babel a cost of {INFINITY} means unreachable; use less"
            raise SettingError(("interfaces", index, "cost"), problem)
        if interface.network == "nbma":
            raise SettingError(
                ("interfaces", index, "network"), "Babel needs multicast; use network broadcast"
            )
