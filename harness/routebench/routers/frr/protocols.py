"""For each protocol: who writes its commands, and what its daemon can show."""

from routebench.model.plan import RouterPlan
from routebench.routers.frr import babel, bgp, eigrp, isis, ospf, rip
from routebench.routers.frr.script import Script

_WRITERS = {"rip": rip, "ospf": ospf, "eigrp": eigrp, "isis": isis, "bgp": bgp, "babel": babel}
TOPICS = {
    "ospfd": {"neighbors": "ip ospf neighbor", "routes": "ip ospf route", "database": "ip ospf database"},
    "ospf6d": {
        "neighbors": "ipv6 ospf6 neighbor",
        "routes": "ipv6 ospf6 route",
        "database": "ipv6 ospf6 database",
    },
    "ripd": {"neighbors": "ip rip status", "routes": "ip rip", "database": "ip rip"},
    "ripngd": {"neighbors": "ipv6 ripng status", "routes": "ipv6 ripng", "database": "ipv6 ripng"},
    "eigrpd": {
        "neighbors": "ip eigrp neighbors",
        "routes": "ip eigrp topology",
        "database": "ip eigrp topology all",
    },
    "isisd": {"neighbors": "isis neighbor", "routes": "isis route", "database": "isis database detail"},
    "bgpd": {"neighbors": "bgp summary", "routes": "bgp all", "database": "bgp all"},
    "babeld": {"neighbors": "babel neighbor", "routes": "babel route", "database": "babel route"},
}


def write_script(router: RouterPlan) -> Script:
    script = Script(router)
    _WRITERS[router.config.protocol].write(script)
    script.account()
    return script
