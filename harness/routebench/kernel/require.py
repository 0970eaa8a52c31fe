"""What a plan needs of the machine, whichever kernel backend runs it."""

import resource
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

from routebench.errors import InputError, PrerequisiteError
from routebench.kernel.features import missing_features
from routebench.kernel.network.shaping import impairments
from routebench.kernel.sys.turns import EBPF_TIME_FD
from routebench.kernel.traffic.pacing import Pacing
from routebench.kernel.traffic.sender import FIRST_SOURCE_PORT
from routebench.kernel.virtual.build import require_virtual_clock
from routebench.model.plan import Plan
from routebench.routers.base import load_driver

_DESCRIPTORS_A_ROUTER, _DESCRIPTORS_BESIDE = 12, 100
_MOST_PACKETS_A_SECOND = 2_000_000  # more than one core sends and forwards
_MODULES = {
    "veth": "veth",
    "nftables": "nf_tables nft_numgen nft_limit nft_fwd_netdev",
    "bridge": "bridge nf_tables",
    "tbf": "sch_tbf",
    "htb": "sch_htb cls_u32",
    "netem": "sch_netem",
}
_SWITCHES = {  # the value that forbids user namespaces, and one that allows them
    "kernel.apparmor_restrict_unprivileged_userns": ("1", "0"),
    "kernel.unprivileged_userns_clone": ("0", "1"),
    "user.max_user_namespaces": ("0", "15000"),
    "user.max_net_namespaces": ("0", "15000"),
}


def read_sysctl(name: str) -> str | None:
    with suppress(OSError):
        return Path("/proc/sys", *name.split(".")).read_text().strip()
    return None


def _namespace_fix() -> str:
    for name, (forbidding, allowing) in _SWITCHES.items():
        if read_sysctl(name) == forbidding:
            return f"sudo sysctl -w {name}={allowing}"
    return "run routebench with sudo, or start its container with --privileged"


def kernel_fix(feature: str) -> str:
    """For a feature that `missing_features` names."""
    if feature == "namespaces":
        return _namespace_fix()
    if feature == "real-time":
        return "sudo prlimit --pid $$ --rtprio=20"
    return f"sudo modprobe -a {_MODULES[feature]}"


def lacking(feature: str, trouble: object) -> PrerequisiteError:
    return PrerequisiteError(
        f"this lab needs {feature} ({trouble}). To mend it: {kernel_fix(feature)}. "
        "--backend sim needs nothing of the kernel"
    )


def _require_features(plan: Plan) -> None:
    needed = ["namespaces", "veth", "nftables"]
    needed += ["bridge"] if any(link.lan for link in plan.links) else []
    needed += ["tbf"] if any(each.rate for _, each in impairments(plan)) else []
    needed += ["htb"] if any(link.control_priority for link in plan.links) else []
    for feature in needed:
        if trouble := missing_features().get(feature):
            raise lacking(feature, trouble)


def _require_traffic(plan: Plan) -> None:
    if (packets := Pacing(plan).packets_a_second) > _MOST_PACKETS_A_SECOND:
        raise InputError(
            f"the traffic comes to {packets:,.0f} packets a real second, and a lab cannot send more than "
            f"{_MOST_PACKETS_A_SECOND:,}; lower the rates or the speed-up, or use --backend sim"
        )
    streams: Counter[str] = Counter()
    for flow in plan.flows:
        streams[flow.source] += flow.streams
        if streams[flow.source] > 65536 - FIRST_SOURCE_PORT:
            raise InputError(f"the station behind {flow.source} has more streams than UDP ports; use fewer")


def _require_neighbor_table(plan: Plan) -> None:
    """Its limit is for the whole machine, and counts all but permanent entries."""
    name = f"net.{plan.family}.neigh.default.gc_thresh3"
    needed = sum(len(link.ports) * (len(link.ports) - 1) for link in plan.links)
    limit = read_sysctl(name)
    if not plan.static_neighbors and limit and needed > int(limit) * 0.9:
        raise PrerequisiteError(
            f"the lab needs {needed} neighbour entries, and the machine allows {limit} in all; "
            f"keep static_neighbors, or run: sudo sysctl -w {name}={4 * needed}"
        )


def _require_descriptors(plan: Plan) -> None:
    needed = _DESCRIPTORS_A_ROUTER * len(plan.router) + _DESCRIPTORS_BESIDE
    needed += sum(flow.streams for flow in plan.flows)
    if plan.clock == "virtual":  # the scheduler holds two for each thread, and FRR has about six
        needed = max(needed + 4 * len(plan.routers), EBPF_TIME_FD + 1)
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < needed:
        raise PrerequisiteError(
            f"the lab needs {needed} open files, and the hard limit is {most}; "
            f"run: sudo prlimit --pid $$ --nofile={needed}"
        )


def require(plan: Plan) -> None:
    if sys.platform != "linux":
        raise PrerequisiteError(f"the {plan.backend} backend needs Linux; use --backend sim")
    _require_traffic(plan)
    _require_features(plan)
    _require_neighbor_table(plan)
    _require_descriptors(plan)
    if plan.clock == "virtual":
        require_virtual_clock()
    for impl in dict.fromkeys(router.impl for router in plan.routers):
        load_driver(impl).require(plan)
