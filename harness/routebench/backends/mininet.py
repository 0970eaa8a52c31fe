"""Each router and station is a Mininet host, joined by our own links. The rest is routebench.kernel."""

import os
import shutil
import subprocess
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from routebench import kernel
from routebench.kernel.hosts import Hosting, Lacking, require_extra
from routebench.kernel.require import require as require_kernel
from routebench.model.plan import Plan, RouterPlan
from routebench.record.outcome import Outcome

__all__ = ["HOSTING", "check", "execute", "require"]

_PROGRAMS = {"mnexec": "mininet", "ifconfig": "net-tools", "bash": "bash"}  # with their Debian packages


def _search_path() -> str:
    """A user's PATH lacks the folder that has ifconfig."""
    return os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"])


def import_mininet() -> str:
    """Its version."""
    require_extra("mininet")
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            from mininet.net import VERSION
    except ImportError as error:  # it imports distutils, which Python 3.12 left to setuptools
        raise Lacking(f"Mininet does not load ({error})", "pip install setuptools mininet") from None
    return str(VERSION)


def check() -> str:
    """Raises `Lacking` unless Mininet can make hosts."""
    version = import_mininet()
    if missing := [name for name in _PROGRAMS if not shutil.which(name, path=_search_path())]:
        packages = " ".join(_PROGRAMS[name] for name in missing)
        raise Lacking(f"Mininet needs {' and '.join(missing)}", f"sudo apt-get install {packages}")
    return f"Mininet {version}"


def require(plan: Plan) -> None:
    require_kernel(plan)
    check()


class MininetHost:
    isolated = False

    def __init__(self, node: Any) -> None:
        self._node = node
        self.netns_fd = os.open(f"/proc/{node.pid}/ns/net", os.O_RDONLY)

    def spawn(
        self, argv: Sequence[str], log: Path, env: Mapping[str, str] | None = None
    ) -> "subprocess.Popen[bytes]":
        with log.open("ab") as output:
            process: subprocess.Popen[bytes] = self._node.popen(
                list(argv),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={**os.environ, **(env or {})},
            )
        return process


def empty_network() -> Any:
    from mininet.net import Mininet
    from mininet.node import Host

    class QuickHost(Host):  # type: ignore[misc]
        def startShell(self, mnopts: str | None = None) -> None:
            """Without -c, for which mnexec closes each descriptor up to the limit, be that a billion."""
            super().startShell("-d")

    os.environ["PATH"] = _search_path()
    Mininet.inited = True  # or it would raise sysctls of the whole machine
    return Mininet(host=QuickHost, controller=None, build=False)


def _station_name(router: RouterPlan) -> str:
    return f"h{router.number}"


class MininetHosts:
    def __init__(self, plan: Plan, folder: Path) -> None:
        self.versions = {"mininet": import_mininet()}
        self.mechanisms: dict[str, Any] = {"hosts": "Mininet hosts, with no controller and no switch"}
        self._net = empty_network()
        for router in plan.router.values():
            self._net.addHost(router.slug, ip=None)
            if router.station:
                self._net.addHost(_station_name(router), ip=None)
        self._net.start()

    def router(self, router: RouterPlan) -> MininetHost:
        return MininetHost(self._net[router.slug])

    def station(self, router: RouterPlan) -> MininetHost:
        return MininetHost(self._net[_station_name(router)])

    def close(self) -> None:
        self._net.stop()


HOSTING = Hosting(MininetHosts)


def execute(plan: Plan, folder: Path, progress: Callable[[float], None]) -> Outcome:
    return kernel.execute(plan, folder, HOSTING, progress)
