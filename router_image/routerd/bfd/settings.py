"""BFD's settings. Naming the section, on a router or a link, switches BFD on there."""

from dataclasses import dataclass
from typing import Annotated, Any

from routerd.core.settings import PER_INTERFACE, Between, Duration

Interval = Annotated[Duration, Between(0.001, 3600), PER_INTERFACE]


@dataclass(frozen=True)
class Settings:
    enabled: Annotated[bool, PER_INTERFACE] = True
    interval: Interval = 0.3  # between control packets, both sent and accepted
    multiplier: Annotated[int, Between(1, 255), PER_INTERFACE] = 3
    demand: Annotated[bool, PER_INTERFACE] = False  # ask the neighbour to stop its periodic packets
    demand_poll: Interval = 1.0  # in demand mode without echoes, the time between checks of the path
    echo: Annotated[bool, PER_INTERFACE] = False  # send echoes, and let the neighbour send its own
    echo_interval: Annotated[Interval | None, PER_INTERFACE] = None  # None: `interval`

    @property
    def can_offload(self) -> bool:
        """Echoes and demand mode's polls need the engine itself to be on time."""
        return not (self.echo or self.demand)


PROFILES: dict[str, dict[str, Any]] = {"subsecond": {"interval": "20ms", "multiplier": 3}}
