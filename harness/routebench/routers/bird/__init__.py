"""BIRD 2 as a lab's router.

configuration.py   its configuration, from the plan
daemon.py          its process, its control socket and its log
"""

from pathlib import Path

from routebench.errors import PrerequisiteError
from routebench.model.plan import Plan
from routebench.routers.bird.configuration import Configuration
from routebench.routers.bird.daemon import BirdDaemon
from routebench.routers.peer.daemon import PeerFleet, check_backend, find_program, program_version, routers_of


def _version() -> str:
    version = program_version(find_program("bird", "bird2"))
    if version.startswith("1."):
        raise PrerequisiteError(f"BIRD {version} is too old; run `sudo apt-get install bird2`")
    return version


def require(plan: Plan) -> None:
    check_backend(plan, "BIRD")
    for router in routers_of(plan, "bird"):
        Configuration(router)
    _version()


def open_fleet(plan: Plan, folder: Path) -> PeerFleet:
    fleet = PeerFleet(plan, folder, "bird", BirdDaemon)
    fleet.versions["bird"] = _version()
    fleet.mechanisms["start"] = (
        "running with the protocol disabled; after a graceful restart the process starts at release"
    )
    return fleet
