"""Tries each kernel feature, in namespaces that end with a child process.

The trials send the lab's own requests, since those are what must work. For `doctor`, pyroute2 then reads back
what they made. A run does without that: importing pyroute2 takes longer than all the trials.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from functools import cache
from importlib import import_module

from routebench.errors import LabError
from routebench.kernel.network import shaping
from routebench.kernel.sys import nft, rtnl, system
from routebench.kernel.sys.child import pipe_to_parent, start_module
from routebench.model.plan import Queue
from routerd.linux.sys import libc

NOT_TRIED = "not tried without namespaces"

_NEAR, _FAR, _BRIDGE, _MTU = 101, 102, 103, 1500
_KINDS = ("veth", "bridge", "tbf", "htb", "netem")  # the features that are a kind of interface or of queue


def _load_rules(family: int, hook: int, rule: bytes, device: str = "") -> None:
    requests = [nft.add_table(family), nft.add_counter(family, "trial")]
    requests += [nft.add_chain(family, "trial", hook, device=device), nft.set_rules(family, "trial", [rule])]
    with nft.open_socket() as sock:
        rtnl.send(sock, nft.transaction(requests), "load nftables rules")


def _nftables() -> None:
    _load_rules(nft.NETDEV, nft.INGRESS_HOOK, nft.by_chance(0.5) + nft.forward_to(_FAR), device="near")
    _load_rules(
        nft.INET, nft.OUTPUT_HOOK, nft.udp_port_is(520) + nft.count_in("trial") + nft.more_often_than(1)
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


def _kinds_present() -> set[str]:
    """The kinds of interface and of queue in this network namespace."""
    from pyroute2 import IPRoute

    with IPRoute() as kernel:
        interfaces = {link.get(("linkinfo", "kind")) for link in kernel.get_links()}
        return interfaces | {qdisc.get_attr("TCA_KIND") for qdisc in kernel.get_qdiscs()}


def _try_all(read_back: bool) -> dict[str, str]:
    if read_back:
        import_module("pyroute2")  # now, since it starts programs, and the trials leave no way to fork
    missing = {} if system.raise_priority(1) else {"real-time": "not allowed"}
    try:
        system.become_privileged(libc.CLONE_NEWNET | libc.CLONE_NEWPID | libc.CLONE_NEWNS)
    except OSError as error:
        return _without_namespaces(str(error.strerror), missing)
    if _own_proc_fails():
        missing["namespaces"] = "cannot mount a /proc of the lab's own"
    for name, trial in _trials().items():
        try:
            trial()
        except (LabError, OSError) as error:
            missing[name] = str(error)
    if read_back:
        for name in {*_KINDS} - _kinds_present() - {*missing}:
            missing[name] = f"the kernel accepted the request, but made no {name}"
    return missing


def _without_namespaces(why: str, others: dict[str, str]) -> dict[str, str]:
    return dict.fromkeys((*_KINDS, "nftables"), NOT_TRIED) | others | {"namespaces": why}


def _own_proc_fails() -> bool:
    """As it does in a container that hides parts of /proc."""
    return bool(os.waitpid(system.fork("rb-trial", system.mount_own_proc), 0)[1])


@cache
def missing_features(read_back: bool = False) -> dict[str, str]:
    """The features that cannot be used here, each with the reason."""
    if sys.platform != "linux":
        return _without_namespaces("this is not Linux", {"real-time": NOT_TRIED})
    child, pipe = start_module(__name__, stderr=subprocess.PIPE)
    with child, closing(pipe):
        with suppress(OSError):  # it may have ended already
            pipe.send(read_back)
        _, errors = child.communicate()
        if not child.returncode:
            return dict(pipe.receive())
    last_line = errors.decode(errors="replace").strip().rpartition("\n")[2]
    return _without_namespaces(f"the trial failed: {last_line}", {"real-time": NOT_TRIED})


if __name__ == "__main__":
    parent = pipe_to_parent()
    parent.send(_try_all(read_back=parent.receive()))
