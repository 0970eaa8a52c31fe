"""What containerlab's and Kathará's readers both say of a lab's software."""

import re

from routebench.model.document import Where

NOT_USED = (
    "the addresses and configurations of {} were NOT used: every node runs as a router that routebench "
    "configures. To run the lab as written, add --own-configs, or own_configs: true to a scenario"
)
_OTHER_ROUTERS = re.compile(
    r"quagga|gobgp|exabgp|openbgpd|holo|freertr|vyos|cumulus|sonic|srlinux|ceos|crpd|xrd|routeros|openwrt|"
    r"vrnetlab|openvswitch|\bovs\b|bmv2|\bp4\b|\bsdn\b|rift|scion"
)


def other_router(node: str, software: str, where: Where) -> Exception:
    return where.error(
        f"{node} needs {software}, and only FRR, BIRD and Linux hosts run as written; "
        "leave out --own-configs to run the lab's shape with routers that routebench configures"
    )


def refuse_other_routers(node: str, image: str, where: Where) -> None:
    if _OTHER_ROUTERS.search(image.lower()):
        raise other_router(node, f"the image {image}", where)
