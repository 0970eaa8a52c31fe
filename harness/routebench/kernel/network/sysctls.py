"""Each namespace's kernel settings. A new namespace copies some from the host, so none is left to chance.

They are written before its interfaces exist, which then take the `default` values.
"""

import os
import zlib
from contextlib import suppress
from pathlib import Path

from routebench.model.own.node import FAMILIES, OwnNode
from routebench.model.plan import Plan, RouterPlan

_ADDRESSES_PROTOCOL_AND_PORTS = 0x37
_GROUPS_A_PORT = 4


def read(name: str) -> int:
    return int(Path("/proc/sys/net", name).read_text())


def write(name: str, value: int | str) -> None:
    """In the calling thread's network namespace."""
    fd = os.open(f"/proc/sys/net/{name}", os.O_WRONLY)
    try:
        os.write(fd, str(value).encode())
    finally:
        os.close(fd)


def _write_if_known(name: str, value: int) -> None:
    """For a setting that an older kernel lacks, or keeps for the host."""
    with suppress(FileNotFoundError, PermissionError):
        write(name, value)


def tune_fabric() -> None:
    """It sends nothing of its own, and its bridges do not look at IP."""
    _write_if_known("ipv6/conf/default/disable_ipv6", 1)
    for tables in ("iptables", "ip6tables", "arptables"):
        _write_if_known(f"bridge/bridge-nf-call-{tables}", 0)


def tune_host(plan: Plan, forwarding: bool) -> None:
    if not plan.has_link_locals:
        _write_if_known("ipv6/conf/default/disable_ipv6", 1)
    for family in dict.fromkeys([plan.family, "ipv6"] if plan.has_link_locals else [plan.family]):
        _tune_family(family, forwarding)


def _tune_family(family: str, forwarding: bool) -> None:
    if family == "ipv4":
        off = ["rp_filter", "send_redirects", "accept_redirects", "arp_filter", "arp_ignore", "proxy_arp"]
    else:
        write("ipv6/conf/all/disable_ipv6", 0)
        write("ipv6/conf/default/addr_gen_mode", 1)  # none: the plan gives the link-local addresses
        write("ipv6/conf/default/keep_addr_on_down", 1)
        off = ["accept_dad", "accept_ra", "router_solicitations", "accept_redirects"]
    for scope in ("all", "default"):
        for name in [*off, "ignore_routes_with_linkdown"]:
            write(f"{family}/conf/{scope}/{name}", 0)
        write(f"{family}/conf/{scope}/forwarding", int(forwarding))


def _tune_own_node(node: OwnNode) -> None:
    """Its lab's own settings come later. It spreads flows as Linux does unless told: by their addresses."""
    for family in FAMILIES:
        _tune_family(family, node.forwards(family))
        write(f"{family}/fib_multipath_hash_policy", 0)
    if node.is_host:
        write("ipv6/conf/default/accept_ra", 1)
        write("ipv6/conf/default/router_solicitations", -1)


def tune_router(plan: Plan, router: RouterPlan) -> None:
    if router.own:
        _tune_own_node(router.own)
    else:
        tune_host(plan, forwarding=True)
        _spread_flows(plan)
    for scope in ("all", "default"):  # a BFD echo comes back with the router's own address as its source
        write(f"ipv4/conf/{scope}/accept_local", 1)
    groups = _GROUPS_A_PORT * (len(router.ports) + 5)
    write("ipv4/igmp_max_memberships", groups)
    _write_if_known("core/optmem_max", max(131072, 128 * groups))  # a socket pays for each group from it
    _write_if_known("ipv4/fib_multipath_hash_seed", zlib.crc32(f"{plan.seed} {router.number}".encode()) or 1)


def _spread_flows(plan: Plan) -> None:
    try:
        # Policy 1 would reuse the sending socket's hash at every hop, and so leave some paths empty.
        write(f"{plan.family}/fib_multipath_hash_fields", _ADDRESSES_PROTOCOL_AND_PORTS)
        write(f"{plan.family}/fib_multipath_hash_policy", 3)
    except FileNotFoundError:
        write(f"{plan.family}/fib_multipath_hash_policy", 1)
