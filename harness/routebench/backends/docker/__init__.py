"""Each router is a container of routerd's image, joined by our own links. The rest is routebench.kernel.

engine.py      reaches the Docker engine, or says why it cannot
image.py       routerd's image
base_image.py  makes that image's base without a registry
containers.py  the hosts, in the lab's process
manager.py     the process that boots the containers, runs commands in them, and removes them
owners.py      labels, and what `routebench clean` removes
__main__.py    builds the image, for `make image`
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from routebench import kernel
from routebench.backends.docker.containers import Containers, wait_for_manager
from routebench.backends.docker.engine import check, connected
from routebench.kernel.hosts import Hosting
from routebench.kernel.require import require as require_kernel
from routebench.model.plan import Plan
from routebench.record.outcome import Outcome

__all__ = ["HOSTING", "check", "execute", "require"]

# The routers' CPU and memory are read from the engine's processes, which a pid namespace would hide.
HOSTING = Hosting(Containers, own_pids=False)


@cache
def _prepare() -> None:
    """The manager would build the image too, but inside a run's set-up time, and with no way to apt."""
    from routebench.backends.docker.image import ensure_image

    check()
    with connected() as client:
        ensure_image(client)


def require(plan: Plan) -> None:
    require_kernel(plan)
    _prepare()


def execute(plan: Plan, folder: Path, progress: Callable[[float], None]) -> Outcome:
    try:
        return kernel.execute(plan, folder, HOSTING, progress)
    finally:
        wait_for_manager(folder)
