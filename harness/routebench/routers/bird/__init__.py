"""BIRD 2 as a lab's router.

configuration.py   its configuration, from the plan, with OSPF and RIP
bgp.py, babel.py   those protocols' part of it
syntax.py          blocks and switches
daemon.py          its process, its control socket and its log
"""

from pathlib import Path

from routebench.errors import PrerequisiteError
from routebench.model.plan import Plan
from routebench.routers.bird.configuration import Configuration
from routebench.routers.bird.daemon import BirdDaemon
from routebench.routers.peer.daemon import PeerFleet, check_backend, routers_of


def _version() -> str:
    version = BirdDaemon.installed().version("bird")
    if version.startswith("1."):
        raise PrerequisiteError(f"BIRD {version} is too old; run `sudo apt-get install bird2`")
    return version


def _check_virtual_links(plan: Plan, configuration: Configuration) -> None:
    """In OSPFv2 BIRD takes the far end's address only from a network with a designated router."""
    for link in configuration.settings("ospf").virtual_links:
        far_ends = [router.config for router in plan.routers if router.config.router_id == link.neighbor]
        interfaces = [each for far in far_ends for each in far.interfaces if each.area == link.area]
        if all(
            each.network == "point-to-point" for each in interfaces if each.name != "lo" and not each.passive
        ):
            configuration.refuse(
                "ospf.virtual_links",
                "cannot reach a far end that has only point-to-point links in the transit area",
                "give them network: broadcast",
            )


def require(plan: Plan) -> None:
    check_backend(plan, "BIRD")
    for router in routers_of(plan, "bird"):
        configuration = Configuration(router)
        if (plan.protocol, plan.family) == ("ospf", "ipv4"):
            _check_virtual_links(plan, configuration)
    _version()


def open_fleet(plan: Plan, folder: Path) -> PeerFleet:
    fleet = PeerFleet(plan, folder, "bird", BirdDaemon)
    fleet.versions["bird"] = _version()
    fleet.mechanisms["start"] = (
        "running with the protocol disabled; after a graceful restart the process starts at release"
    )
    return fleet
