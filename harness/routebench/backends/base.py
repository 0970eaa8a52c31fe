"""What the harness asks of a backend."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

from routebench.model.plan import BackendName, LinkPlan, Plan

TIMELINE_FILE = "timeline.jsonl"


@dataclass
class Outcome:
    """What a run knows beyond its timeline. The dictionaries go into the manifest."""

    setup_s: float | None = None
    teardown_s: float | None = None
    mechanisms: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    health: dict[str, Any] = field(default_factory=dict)  # the figures behind `invalid`, beside their limits


class Backend(Protocol):
    """A module `routebench.backends.<name>` with these functions."""

    def require(self, plan: Plan) -> None:
        """Raise `PrerequisiteError` or `InputError` if this plan cannot run here. Builds nothing; quick."""

    def execute(self, plan: Plan, folder: Path, progress: Callable[[float], None]) -> Outcome:
        """Run the plan, writing `TIMELINE_FILE`, logs and captures into `folder`, which exists.

        `progress` gets the scenario time now and then. What goes wrong in the run becomes a `problem`
        record. It may be called from any thread. However it ends, nothing of the lab is left.
        """


def capture_path(folder: Path, link: LinkPlan) -> Path:
    return folder / "pcap" / f"link{link.id}.pcap"


def load_backend(name: BackendName) -> Backend:
    return cast(Backend, import_module(f"routebench.backends.{name}"))
