"""The kernel's table and the daemon's picture of the links."""

import socket
import time
from math import inf

from routerd.core.address import Prefix, parse_address
from routerd.core.config import RouterConfig
from routerd.core.messages import DISCARD, NextHop, RouteChange
from routerd.core.settings import read
from routerd.linux.kernel import Kernel
from routerd.linux.sys import netlink
from tests.daemon.network import FAMILIES, in_namespaces, network, wait_for


class Bench:
    def __init__(self, family):
        self.near, self.far = network(family, (1, 2), (1, 2))
        self.wanted, self.seen, self.faults = {}, [], []
        self.name = "192.0.2.0/24" if family == "ipv4" else "2001:db8::/32"
        self.prefix = Prefix.parse(self.name)
        config = read(RouterConfig, self.near.config("rip"))
        with self.near.inside():
            self.kernel = Kernel(config, self.wanted, self.seen.append, self.faults.append)
        self.kernel.read_interfaces()

    def hop(self, link):
        return NextHop(self.near.index(link), parse_address(self.far.gateway(link)))

    def set(self, *hops):
        self.wanted[self.prefix] = hops
        self.kernel.write([RouteChange(self.prefix, hops)])

    def settle(self, *links):
        def is_right():
            self.kernel.read_news()
            if self.kernel.repair_at <= time.monotonic():
                self.kernel.repair()
            return self.near.routes().get(self.name, []) == [self.far.gateway(link) for link in links]

        wait_for(is_right)


@FAMILIES
@in_namespaces
def test_a_route_is_replaced_in_one_step(family):
    bench = Bench(family)
    with bench.near.inside():
        listener = netlink.Netlink(netlink.ROUTE_GROUP[family])
    first, second = bench.hop(1), bench.hop(2)
    for hops in [(first,), (first, second), (second,), (DISCARD,), (first, second), (DISCARD,), (first,)]:
        bench.set(*hops)
        assert bench.kernel.routes.read() == [(bench.prefix, hops)]
        (message,) = netlink.messages(listener.receive())
        assert (message.type, netlink.parse_route(message.body).next_hops) == (netlink.RTM_NEWROUTE, hops)
        assert listener.receive() is None
    bench.set(first, second)
    bench.settle(1, 2)
    for _ in range(2):  # what is gone already is no error
        bench.set()
        assert (bench.near.routes(), bench.kernel.repair_at) == ({}, inf)


@FAMILIES
@in_namespaces
def test_in_a_large_batch_each_refusal_names_its_route(family):
    bench = Bench(family)
    size = len(bench.prefix.network)
    first = int.from_bytes(parse_address("172.16.0.0" if family == "ipv4" else "2001:db8::"))
    prefixes = [Prefix((first + number).to_bytes(size), size * 8) for number in range(5000)]
    bad = set(prefixes[7::3])
    nowhere = bench.hop(1)._replace(interface=999)
    changes = [RouteChange(prefix, (nowhere if prefix in bad else bench.hop(1),)) for prefix in prefixes]
    assert set(bench.kernel.routes.write(changes)) == bad
    assert {route.prefix for route in bench.kernel.routes.read()} == set(prefixes) - bad


@FAMILIES
@in_namespaces
def test_a_route_that_the_kernel_dropped_with_its_link_is_put_back(family):
    bench = Bench(family)
    bench.set(bench.hop(1))
    again = [f"address add {bench.near.gateway(1)}/64 dev eth1"] if family == "ipv6" else []
    bench.near.ip("link set eth1 down", "link set eth1 up", *again)
    assert bench.near.routes() == {}
    bench.settle(1)


@FAMILIES
@in_namespaces
def test_a_route_refused_for_one_dead_hop_is_installed_with_the_others(family):
    bench = Bench(family)
    bench.near.ip("link set eth1 down")
    bench.set(bench.hop(1), bench.hop(2))
    bench.settle(2)
    assert bench.faults == []


@in_namespaces
def test_a_route_that_stays_refused_is_a_fault():
    bench = Bench("ipv6")
    bench.set(bench.hop(1)._replace(gateway=parse_address("2001:db8:ffff::1")))
    for _ in range(10):
        bench.kernel.repair()
    assert bench.faults == ["the kernel refuses the route to 2001:db8::/32: No route to host"]


@in_namespaces
def test_after_an_overrun_the_links_and_routes_are_read_afresh():
    bench = Bench("ipv4")
    bench.set(bench.hop(2))
    bench.kernel.listener.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    bench.near.ip(*(f"address add 10.9.0.{number}/32 dev lo" for number in range(1, 101)))
    bench.near.ip("link set eth1 down", f"route delete {bench.name}")
    bench.settle(2)
    now = {interface.name: interface for interface in bench.seen}
    assert (len(now["lo"].addresses), now["eth1"].up, now["eth2"].up) == (101, False, True)


def test_an_interrupted_dump_is_taken_again():
    def datagram(flags, body):
        done = netlink.request(netlink.NLMSG_DONE, 0, kernel.sequence, bytes(4))
        return netlink.request(netlink.RTM_NEWLINK, flags, kernel.sequence, body) + done

    class Scripted:
        sequence = 0

        def send(self, request):
            self.sequence = next(netlink.messages(request)).sequence

        def recv(self, size):
            return datagram(*answers.pop(0))

    answers = [(netlink.NLM_F_DUMP_INTR, b"torn"), (0, b"good")]
    asker = netlink.Netlink()
    asker.close()
    asker.socket = kernel = Scripted()
    assert asker.dump(netlink.RTM_GETLINK, b"") == [b"good"]
