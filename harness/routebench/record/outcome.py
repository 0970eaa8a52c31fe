"""What a backend hands back from a run."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Outcome:
    """What a run knows beyond its timeline. The dictionaries go into the manifest."""

    setup_s: float | None = None
    teardown_s: float | None = None
    mechanisms: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    health: dict[str, Any] = field(default_factory=dict)  # the figures behind `invalid`, beside their limits
