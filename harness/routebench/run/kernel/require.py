"""What a plan needs of the machine, whichever kernel backend runs it."""

import resource
import sys
from contextlib import suppress
from pathlib import Path

from routebench.errors import InputError, PrerequisiteError
from routebench.model.plan import Impairment, LinkEvent, Plan
from routebench.routers.base import load_implementation
from routebench.run.kernel.probes import probe_kernel

_DESCRIPTORS_A_ROUTER, _DESCRIPTORS_BESIDE = 12, 100
_MODULES = {
    "veth": "veth",
    "nftables": "nf_tables nft_numgen nft_fwd_netdev",
    "bridge": "bridge nf_tables",
    "tbf": "sch_tbf",
    "htb": "sch_htb",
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
    """For a feature that `probe_kernel` names."""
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


def _impairments(plan: Plan) -> list[Impairment]:
    changes = [new for event in plan.events if isinstance(event, LinkEvent) for new in event.egress.values()]
    return [port.egress for port in plan.port.values()] + changes


def _require_features(plan: Plan) -> None:
    needed = ["namespaces", "veth", "nftables"]
    needed += ["bridge"] if any(link.lan for link in plan.links) else []
    needed += ["tbf"] if any(each.rate for each in _impairments(plan)) else []
    for feature in needed:
        if trouble := probe_kernel()[feature]:
            raise lacking(feature, trouble)


def _refuse_what_is_not_built(plan: Plan) -> None:
    for wanted, what in (
        (plan.flows, "traffic and probes"),
        (any(each.delay or each.jitter for each in _impairments(plan)), "delay and jitter"),
        (any(link.control_priority for link in plan.links), "control_priority"),
    ):
        if wanted:
            raise InputError(f"the {plan.backend} backend does not support {what}; use --backend sim")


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
    needed = _DESCRIPTORS_A_ROUTER * len(plan.routers) + _DESCRIPTORS_BESIDE
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < needed:
        raise PrerequisiteError(
            f"the lab needs {needed} open files, and the hard limit is {most}; "
            f"run: sudo prlimit --pid $$ --nofile={needed}"
        )


def require(plan: Plan) -> None:
    if sys.platform != "linux":
        raise PrerequisiteError(f"the {plan.backend} backend needs Linux; use --backend sim")
    _refuse_what_is_not_built(plan)
    _require_features(plan)
    _require_neighbor_table(plan)
    _require_descriptors(plan)
    for impl in dict.fromkeys(router.impl for router in plan.routers):
        load_implementation(impl).require(plan)
