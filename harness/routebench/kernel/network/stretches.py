"""What a stretch of plain routers needs beyond its wiring: static routes, and an interface at each end.

The plain routers are told of the tunnel's two addresses and of nothing else. The interface leads nowhere
until routerd gives it its far end.
"""

import socket

from routebench.errors import LabError
from routebench.kernel.network import shaping
from routebench.kernel.network.wiring import Network
from routebench.kernel.sys import rtnl
from routebench.model.plan import Hop, Plan, Port
from routerd.core.address import Address
from routerd.linux.sys import netlink, vxlan
from routerd.linux.sys.netlink import RTMSG, attribute, request

_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU = 1, 3, 4


def _host_route(destination: Address, hop: Hop) -> bytes:
    """It passes for the kernel's own, so that it outlasts a router's failure as an address does."""
    table, protocol = netlink.RT_TABLE_MAIN, netlink.RTPROT_KERNEL
    body = RTMSG.pack(socket.AF_INET6, 128, 0, 0, table, protocol, 0, netlink.RTN_UNICAST, 0)
    body += attribute(netlink.RTA_DST, destination) + rtnl.number(netlink.RTA_OIF, hop.near.index)
    body += attribute(netlink.RTA_GATEWAY, hop.far.address.address)
    return request(netlink.RTM_NEWROUTE, rtnl.CREATE, 0, body)


def _add_interface(plan: Plan, network: Network, port: Port, local: Address, remote: Address) -> None:
    channel = network.routers[port.router].channel
    body = rtnl.IFINFOMSG.pack(0, 0, port.index, 0, 0) + rtnl.text(_IFLA_IFNAME, port.name)
    body += rtnl.number(_IFLA_MTU, shaping.device_mtu(plan, port)) + attribute(_IFLA_ADDRESS, port.mac)
    device = request(netlink.RTM_NEWLINK, rtnl.CREATE, 0, body + vxlan.new_device(local, remote))
    try:
        channel.submit([device], f"make {port.name} of {port.router}")
    except LabError as error:
        raise LabError(f"{error}; a stretch of plain routers needs the module vxlan") from None
    requests = network.port_requests(
        network.routers[port.router], port, plan.links[port.link].ports, plan.static_neighbors
    )
    channel.submit(requests, f"set up {port.name} of {port.router}")


def join_stretches(plan: Plan, network: Network) -> None:
    """`network` is that of `plan.wired`."""
    for index, hops in plan.underlay.paths.items() if plan.underlay else ():
        local, remote = hops[0].near.address.address, hops[-1].far.address.address
        for hop in hops[:-1]:  # the last has the far end on its link
            name = hop.near.router
            network.routers[name].channel.submit([_host_route(remote, hop)], f"give {name} a static route")
        _add_interface(plan, network, plan.port[index], local, remote)
