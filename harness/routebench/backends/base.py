"""What the harness asks of a backend."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, cast

from routebench.model.plan import BackendName, Plan
from routebench.record.outcome import Outcome

if TYPE_CHECKING:
    from routebench.kernel.hosts import Hosting


class Backend(Protocol):
    """A module `routebench.backends.<name>` with these functions."""

    def require(self, plan: Plan) -> None:
        """Raise `PrerequisiteError` or `InputError` if this plan cannot run here. Builds nothing; quick."""

    def execute(self, plan: Plan, folder: Path, progress: Callable[[float], None]) -> Outcome:
        """Run the plan, writing `TIMELINE_FILE`, logs and captures into `folder`, which exists.

        `progress` gets the scenario time now and then. What goes wrong in the run becomes a `problem`
        record. It may be called from any thread. However it ends, nothing of the lab is left.
        """


def load_backend(name: BackendName) -> Backend:
    return cast(Backend, import_module(f"routebench.backends.{name}"))


def load_hosting(name: BackendName) -> "Hosting":
    """Of a kernel backend, which is any but `sim`."""
    return cast("Hosting", import_module(f"routebench.backends.{name}").HOSTING)
