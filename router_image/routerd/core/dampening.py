"""Interface event dampening: an interface that flaps is held down until its penalty has decayed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import log2
from typing import Annotated, Any

from routerd.core.engine import Context
from routerd.core.interface import Interface
from routerd.core.settings import PER_INTERFACE, Between, Duration, SettingError


@dataclass(frozen=True)
class Settings:
    enabled: Annotated[bool, PER_INTERFACE] = True
    penalty: Annotated[int, Between(1, 20000), PER_INTERFACE] = 1000
    suppress: Annotated[int, Between(1, 20000), PER_INTERFACE] = 2000
    reuse: Annotated[int, Between(1, 20000), PER_INTERFACE] = 1000
    half_life: Annotated[Duration, Between(0.01, 3600), PER_INTERFACE] = 5.0
    max_suppress: Annotated[Duration, Between(0.01, 86400), PER_INTERFACE] = 20.0

    def __post_init__(self) -> None:
        if self.reuse >= self.suppress:
            raise SettingError(("reuse",), "reuse must be below suppress; lower it")
        if self.ceiling <= self.suppress:
            raise SettingError(("max_suppress",), "the penalty could never pass suppress; raise max_suppress")

    @property
    def ceiling(self) -> float:
        """The penalty that takes `max_suppress` to decay to `reuse`."""
        return float(self.reuse * 2 ** min(self.max_suppress / self.half_life, 64))


PROFILES: dict[str, dict[str, Any]] = {}


class Dampener:
    """Stands between one real interface and the engines."""

    def __init__(self, context: Context, settings: Settings, present: Callable[[Interface], None]) -> None:
        self._context = context
        self._settings = settings
        self._present = present
        self._real: Interface | None = None
        self._penalty = 0.0
        self._penalized_at = context.clock.now
        self._suppression = context.clock.timer(self._release)

    def interface_changed(self, interface: Interface) -> None:
        if self._real and self._real.up and not interface.up:
            self._penalize(interface)
        self._real = interface
        self._present(replace(interface, up=False) if self._suppression.running else interface)

    def _penalize(self, interface: Interface) -> None:
        settings, now = self._settings, self._context.clock.now
        decayed = self._penalty * 0.5 ** ((now - self._penalized_at) / settings.half_life)
        self._penalty, self._penalized_at = min(decayed + settings.penalty, settings.ceiling), now
        if self._suppression.running or self._penalty > settings.suppress:
            self._context.note("suppressed", interface=interface.name)
            self._suppression.start(settings.half_life * log2(self._penalty / settings.reuse))

    def _release(self) -> None:
        assert self._real
        self._present(self._real)
