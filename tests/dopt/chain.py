"""Two stations with two dopt routers between them, on the kernel: source - first - second - sink."""

import socket
from typing import NamedTuple

from routerd.dopt.packet import HEADROOM
from tests.daemon.network import Node, network, wait_for

PORT = 9000
UDP_SEGMENT = 103
FULL_PAYLOAD = 1500 - 40 - 8


class Chain(NamedTuple):
    source: Node
    first: Node
    second: Node
    sink: Node

    def start(self, router, folder, **settings):
        station_link = "eth1" if router is self.first else "eth3"
        interfaces = [{"name": "lo"}, {"name": "eth2"}, {"name": station_link, "passive": True}]
        router.start(
            folder, "dopt", interfaces=interfaces, settings={"dopt": {"riding": "always"} | settings}
        )

    def wait_for_routes(self):
        wait_for(lambda: "fd00:1:3::/64" in self.first.routes() and "fd00:1:1::/64" in self.second.routes())

    def sockets(self, kind=socket.SOCK_DGRAM):
        """One at the source, connected to one at the sink."""
        with self.sink.inside():
            receiver = socket.socket(socket.AF_INET6, kind)
        with self.source.inside():
            sender = socket.socket(socket.AF_INET6, kind)
        for sock in (sender, receiver):
            sock.settimeout(10)
        receiver.bind((self.sink.address(3), PORT))
        if kind == socket.SOCK_STREAM:
            receiver.listen()
        sender.connect((self.sink.address(3), PORT))
        return sender, receiver


def build_chain(folder, headroom=HEADROOM, **settings):
    chain = Chain(*network("ipv6", (1, 2), (2, 3), (3, 4)))
    chain.source.ip(f"route add default via {chain.first.gateway(1)} dev eth1")
    chain.sink.ip(f"route add default via {chain.second.gateway(3)} dev eth3")
    for router in (chain.first, chain.second):
        router.ip(f"link set eth2 mtu {1500 + headroom}")
        chain.start(router, folder, **settings)
    chain.wait_for_routes()
    return chain
