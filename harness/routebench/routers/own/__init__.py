"""Routers that run their lab's own configuration.

daemon.py    what they share: warnings, and a log with no secrets in it
frr.py       FRR, configured by vtysh
bird.py      BIRD
static.py    a router with no daemon
"""

from pathlib import Path
from typing import Any

from routebench.model.own.node import OwnNode
from routebench.model.plan import Plan, RouterPlan
from routebench.routers.base import Daemon, Host
from routebench.routers.own.bird import OwnBird
from routebench.routers.own.daemon import OwnDaemon
from routebench.routers.own.frr import OwnFrr
from routebench.routers.own.static import NoDaemon
from routebench.routers.peer.daemon import check_backend

_KINDS: dict[str, type[OwnDaemon]] = {"frr": OwnFrr, "bird": OwnBird}


def _nodes(plan: Plan) -> list[OwnNode]:
    return [router.own for router in plan.routers if router.own and router.own.program in _KINDS]


def require(plan: Plan) -> None:
    check_backend(plan, "A lab as written")
    for node in _nodes(plan):
        for program in _KINDS[node.program].programs_of(node):
            _KINDS[node.program].installed().program(program)


class OwnFleet:
    def __init__(self, plan: Plan, folder: Path) -> None:
        self._logs = folder.absolute() / "logs"
        self._logs.mkdir(mode=0o700, exist_ok=True)
        self._daemons: list[OwnDaemon] = []
        programs = {node.program: _KINDS[node.program].programs_of(node)[0] for node in _nodes(plan)}
        self.versions = {str(name): _KINDS[name].installed().version(each) for name, each in programs.items()}
        self.mechanisms: dict[str, Any] = {
            "start": "FRR runs beforehand, and is given its configuration; BIRD starts with its own"
            + ("; so does vtysh, which loads FRR's" if plan.clock == "virtual" else ""),
            "daemons": {node.name: list(node.daemons or [node.program]) for node in _nodes(plan)},
        }
        self.warnings: list[str] = []

    def daemon(self, router: RouterPlan, host: Host) -> Daemon:
        assert router.own
        if router.own.program == "static":
            return NoDaemon(router.name)
        self._daemons.append(_KINDS[router.own.program](router, host, self._logs))
        return self._daemons[-1]

    def close(self) -> None:
        for daemon in self._daemons:
            daemon.kill()
        for daemon in self._daemons:
            daemon.close()


open_fleet = OwnFleet
