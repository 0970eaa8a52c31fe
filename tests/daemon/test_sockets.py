"""A channel's packets, as the far end really receives them."""

import errno
import socket
import time
from collections import Counter

import pytest

from routerd.core.address import parse_address
from routerd.core.config import RouterConfig
from routerd.core.messages import UDP, Channel, Packet
from routerd.core.settings import read
from routerd.linux.links import Links
from routerd.linux.poller import Poller
from routerd.linux.sockets import Sockets
from routerd.linux.sys.netlink import Netlink
from tests.daemon.network import FAMILIES, in_namespaces, network, wait_for
from tests.support import require_command

GROUP = {"ipv4": "224.0.0.5", "ipv6": "ff02::5"}
GROUPS = tuple(map(parse_address, GROUP.values()))
RAW, DATAGRAM = Channel("raw", 89, groups=GROUPS), Channel("udp", UDP, 3785, GROUPS)
CHANNELS = pytest.mark.parametrize("channel", [RAW, DATAGRAM], ids=["raw", "udp"])


class End:
    """Just enough of the event loop."""

    def __init__(self, node, channel):
        self.node, self.channel, self.family = node, channel, node.family
        self.counters, self.inbox, self.poller = Counter(), [], Poller()
        self.watch, self.unwatch, self.deliver = self.poller.watch, self.poller.unwatch, self.inbox.append
        with node.inside():
            self.sockets = Sockets(self, channel)
            for interface in Links(read(RouterConfig, node.config("rip"))).read_all(Netlink()):
                if not interface.loopback:
                    self.sockets.interface_changed(interface)

    def send(self, destination, payload=b"hello", link=1, source=None, **more):
        addresses = map(parse_address, (source or self.node.gateway(link), destination))
        with self.node.inside():
            self.sockets.send(Packet(self.channel, self.node.index(link), *addresses, payload, **more))

    def receive(self):
        wait_for(lambda: (self.poller.poll(), self.inbox)[1])
        return self.inbox.pop(0)


@FAMILIES
@CHANNELS
@in_namespaces
def test_a_packet_arrives_on_its_link_with_its_addresses_and_hop_limit(family, channel):
    a, b = (End(node, channel) for node in network(family, (1, 2), (1, 2)))
    large = bytes(range(256)) * 20  # fragmented
    for link, destination, hop_limit, payload in [
        (1, GROUP[family], 1, b"first"),
        (2, GROUP[family], 255, large),
        (2, b.node.gateway(2), 255, large),
    ]:
        a.send(destination, payload, link, hop_limit=hop_limit)
        addresses = map(parse_address, (a.node.gateway(link), destination))
        ports = (channel.port, channel.port)
        assert b.receive() == Packet(channel, b.node.index(link), *addresses, payload, hop_limit, *ports)
    a.poller.poll()
    assert a.inbox + b.inbox == []


@FAMILIES
@in_namespaces
def test_packets_are_marked_as_network_control(family):
    near, far = network(family, (1, 2))
    with far.inside():
        wire = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(3))
    End(near, RAW).send(GROUP[family], b"marked")
    wire.settimeout(10)
    packet = next(data for data in iter(lambda: wire.recv(2000), b"") if data.endswith(b"marked"))
    assert int.from_bytes(packet[:2]) >> (0 if family == "ipv4" else 4) & 0xFF == 0xC0


@FAMILIES
@in_namespaces
def test_an_icmp_error_does_not_cost_the_next_packet_from_that_source_port(family):
    near, far = network(family, (1, 2))
    a, b = End(near, DATAGRAM), End(far, DATAGRAM)
    a.send(far.gateway(1), source_port=50000)
    assert b.receive().source_port == 50000
    a.send(far.gateway(1), source_port=50000, destination_port=9)
    a.send(far.gateway(1), b"next", source_port=50000)
    assert b.receive().payload == b"next"
    wait_for(lambda: not a.poller.poll())


@FAMILIES
@in_namespaces
def test_a_unicast_beyond_the_link_follows_the_forwarding_table(family):
    first, middle, last = network(family, (1, 2), (2, 3), (1, 2))
    first.ip(f"route add {last.address(2)} via {middle.gateway(3)} dev eth3")
    a, c = End(first, RAW), End(last, RAW)
    a.send(last.address(2), link=1, source=first.address(1), hop_limit=64)
    assert c.receive().hop_limit == 63


@FAMILIES
@in_namespaces
def test_an_echo_goes_through_the_neighbour_and_comes_back(family):
    near, far = network(family, (1, 2))
    far.ip(f"route add {near.loopback} via {near.gateway(1)} dev eth1")
    a, b = End(near, DATAGRAM), End(far, DATAGRAM)
    echo = {"source": near.loopback, "hop_limit": 255, "via": parse_address(far.gateway(1))}
    with pytest.raises(OSError):
        a.send(near.address(1), **echo)  # the neighbour is not known yet
    a.send(far.gateway(1))
    b.receive()
    a.send(near.address(1), b"odd", **echo)
    back = a.receive()
    assert (back.payload, back.hop_limit, back.interface) == (b"odd", 254, near.index(1))


@FAMILIES
@CHANNELS
@in_namespaces
def test_a_full_queue_is_reported_at_once(family, channel):
    near, _ = network(family, (1, 2))
    shape = "qdisc add dev eth1 root tbf rate 8kbit burst 1600 limit 3000"
    assert near.run(require_command("tc"), *shape.split()).returncode == 0
    a = End(near, channel)
    with pytest.raises(OSError) as caught:
        for _ in range(10):
            a.send(GROUP[family], bytes(1000))
    assert caught.value.errno == errno.ENOBUFS


def test_the_poller_never_wakes_before_its_deadline():
    poller = Poller()
    for delay in (0.0, 0.0001, 0.0015, 0.003):
        deadline = time.monotonic() + delay
        poller.wait(deadline)
        assert time.monotonic() >= deadline
        poller.wait(deadline)  # a deadline that has fired once still ends a wait
