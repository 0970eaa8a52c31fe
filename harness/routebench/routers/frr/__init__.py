"""FRRouting 8.4 as a lab's router.

script.py                    the commands for each daemon, with BFD and externals
protocols.py                 chooses who writes those of the protocol:
                             ospf.py, rip.py, eigrp.py, isis.py, bgp.py or babel.py
daemon.py                    its processes, and their log
"""

from pathlib import Path

from routebench.model.plan import Plan
from routebench.routers.frr.daemon import FrrDaemon
from routebench.routers.frr.ospf import loses_loopbacks
from routebench.routers.frr.protocols import write_script
from routebench.routers.peer.daemon import PeerFleet, check_backend, routers_of


def require(plan: Plan) -> None:
    check_backend(plan, "FRR")
    daemons = {name for router in routers_of(plan, "frr") for name in write_script(router).setup}
    for name in sorted(daemons):
        FrrDaemon.installed().program(name)


def open_fleet(plan: Plan, folder: Path) -> PeerFleet:
    fleet = PeerFleet(plan, folder, "frr", FrrDaemon)
    fleet.versions["frr"] = FrrDaemon.installed().version("zebra")
    fleet.mechanisms["start"] = (
        "running and configured beforehand; release adds the interfaces to the protocol"
    )
    fleet.mechanisms["zebra"] = write_script(routers_of(plan, "frr")[0]).zebra_file
    if loses_loopbacks(plan) and fleet.versions["frr"].startswith("8."):
        fleet.warnings.append(
            "FRR's ospf6d ignores the loopbacks of other products when another ospf6d summarises them, so "
            "routes between areas may be missing; run no FRR as a border router, or FRR everywhere"
        )
    if plan.protocol == "babel" and routers_of(plan, "bird"):
        fleet.warnings.append(
            "FRR's babeld drops BIRD's retractions, which name no router ID, so a dead route may stay until "
            "it expires; run Babel with one of the two everywhere"
        )
    return fleet
