"""Tries each kernel feature, with the lab's own requests, in namespaces that end with a child process."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import cache

from routebench.errors import LabError
from routebench.kernel.network import shaping
from routebench.kernel.sys import nft, rtnl, system
from routebench.model.plan import Queue

_NEAR, _FAR, _BRIDGE, _MTU = 101, 102, 103, 1500


def _load_rules(family: int, hook: int, rule: bytes, device: str = "") -> None:
    requests = [nft.add_table(family), nft.add_counter(family, "probe")]
    requests += [nft.add_chain(family, "probe", hook, device=device), nft.set_rules(family, "probe", [rule])]
    with nft.open_socket() as sock:
        rtnl.send(sock, nft.transaction(requests), "load nftables rules")


def _nftables() -> None:
    _load_rules(nft.NETDEV, nft.INGRESS_HOOK, nft.by_chance(0.5) + nft.forward_to(_FAR), device="near")
    _load_rules(
        nft.INET, nft.OUTPUT_HOOK, nft.udp_port_is(520) + nft.count_in("probe") + nft.more_often_than(1)
    )


def _trials() -> dict[str, Callable[[], None]]:
    channel = rtnl.Channel()

    def veth() -> None:
        ends = rtnl.veth_end(_NEAR, "near", _MTU), rtnl.veth_end(_FAR, "far", _MTU)
        channel.submit([rtnl.add_veth(*ends)], "make a veth")

    def bridge() -> None:
        channel.submit([rtnl.add_bridge(_BRIDGE, "lan")], "make a bridge")
        _load_rules(nft.BRIDGE, nft.FORWARD_HOOK, nft.interface_is(nft.META_IIF, _NEAR) + nft.drop())

    return {
        "veth": veth,
        "nftables": _nftables,
        "bridge": bridge,
        "tbf": lambda: channel.submit([shaping.tbf(_NEAR, _MTU, 1e6, 100)], "add tbf"),
        "htb": lambda: channel.submit(shaping.priority_queues(_NEAR, Queue()), "add htb"),
        "netem": lambda: channel.submit([shaping.netem(_FAR, 0.01, 0.001)], "add netem"),
    }


def _try_all() -> dict[str, str]:
    found = {"real-time": "" if system.raise_priority(1) else "not allowed"}
    try:
        system.become_privileged(system.CLONE_NEWNET | system.CLONE_NEWPID | system.CLONE_NEWNS)
    except OSError as error:
        return found | {"namespaces": str(error.strerror)}
    found["namespaces"] = "cannot mount a /proc of the lab's own" if _own_proc_fails() else ""
    for name, trial in _trials().items():
        try:
            trial()
            found[name] = ""
        except (LabError, OSError) as error:
            found[name] = str(error)
    return found


def _own_proc_fails() -> bool:
    """As it does in a container that hides parts of /proc."""
    return bool(os.waitpid(system.fork("rb-probe", system.mount_own_proc), 0)[1])


@cache
def probe_kernel() -> dict[str, str]:
    """By feature: why it cannot be used, or "" if it can. Without namespaces the rest is not tried."""
    if sys.platform != "linux":
        return {"namespaces": "this is not Linux"}
    child = subprocess.run([sys.executable, "-P", "-m", __name__], capture_output=True, text=True)
    if child.returncode:
        return {"namespaces": f"the probe failed: {child.stderr.strip().rpartition(chr(10))[2]}"}
    return dict(json.loads(child.stdout))


if __name__ == "__main__":
    print(json.dumps(_try_all()))
