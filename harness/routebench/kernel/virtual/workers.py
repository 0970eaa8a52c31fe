"""What the kernel leaves to its workers and timers, which know nothing of the virtual clock."""

import errno
from collections.abc import Iterable
from pathlib import Path

from routebench.kernel.network import sysctls
from routebench.kernel.network.wiring import Network, Node, bridge_index, stub_index
from routebench.kernel.sys import rtnl, system, turns
from routebench.model.plan import LinkPlan

PAUSE_S = 0.002  # real
_MOST_PAUSES = 1000
_WEEK_S = 7 * 86400


def stop_neighbors_ageing(network: Network) -> None:
    """A daemon may turn a permanent entry into one that the kernel's timers would probe: FRR does for BFD."""
    for node in network.routers.values():
        with system.inside(node.host.netns_fd):
            for interface in Path("/proc/sys/net").glob("ipv[46]/neigh/*"):
                folder = interface.relative_to("/proc/sys/net")
                sysctls.write(f"{folder}/base_reachable_time_ms", _WEEK_S * 1000)
                sysctls.write(f"{folder}/gc_stale_time", _WEEK_S)


def _announce(channel: rtnl.Channel, indexes: Iterable[int]) -> None:
    """From Linux 6.8, asking about a link does at once what a worker would do up to a second later."""
    for index in indexes:
        rtnl.send(channel.socket, rtnl.get_link(index), "describe a link", [errno.ENODEV])


def announce_all_carriers(network: Network) -> None:
    channels = [network.fabric, *(node.channel for node in network.routers.values())]
    for channel in (*channels, network.fabric):  # a bridge's carrier follows its ports'
        _announce(channel, channel.link_flags())


def _has_address_on_trial(node: Node) -> bool:
    """A worker takes each new IPv6 address into use, even with no duplicate to look for."""
    flags = node.channel.link_flags()
    return any(
        not each.usable and flags.get(each.ifindex, 0) & rtnl.IFF_RUNNING
        for each in node.channel.addresses("ipv6")
    )


def finish_changes(network: Network, links: list[LinkPlan]) -> None:
    """Return when the kernel has done all that follows from an event on these links. No time passes."""
    for link in links:
        _announce(network.fabric, [*map(stub_index, link.ports), *[bridge_index(link)] * link.lan])
    nodes = [network.routers[port.router] for link in links for port in link.ports]
    for _ in range(_MOST_PAUSES):
        turns.stand_still(PAUSE_S)
        if not any(map(_has_address_on_trial, nodes)):
            return
