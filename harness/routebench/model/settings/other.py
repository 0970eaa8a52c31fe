"""The `other` section: all that routebench is told of a protocol that it does not know."""

from dataclasses import dataclass
from typing import Annotated, Any

from routerd.core.settings import Between, Duration


@dataclass(frozen=True)
class Settings:
    hold: Annotated[Duration, Between(0.01, 86400)] = 60.0  # how long it lets a neighbour be silent


PROFILES: dict[str, dict[str, Any]] = {"fast": {}, "subsecond": {}}
