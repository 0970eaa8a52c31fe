"""The `routerd` command on a kernel, as a user runs it."""

import json
import os
import signal
import stat

from routerd.linux.sys import netlink
from tests.daemon.network import FAMILIES, ROUTERD, connect, in_namespaces, network, wait_for

QUICK_RIP = {"rip": {"update": "200ms", "timeout": "5s"}}


def start_all(nodes, folder, protocol="rip", settings=QUICK_RIP):
    for node in nodes:
        node.start(folder, protocol, settings=settings)


def wait_for_route(node, target, *links):
    expected = sorted(target.gateway(link) for link in links) or None
    wait_for(lambda: node.routes().get(target.loopback) == expected)


@FAMILIES
@in_namespaces
def test_it_follows_the_links_and_withdraws_its_routes_when_stopped(family, tmp_path):
    a, b = network(family, (1, 2), (1, 2))
    start_all([a, b], tmp_path)
    wait_for_route(a, b, 1, 2)
    assert len(a.show("neighbors")) == 2
    assert b.loopback in a.run(*ROUTERD, "show", "routes").stdout

    b.ip("link set eth1 down")
    wait_for_route(a, b, 2)
    a.ip("link delete eth1")
    connect(1, a, b)
    wait_for_route(a, b, 1, 2)

    added = "10.9.9.9" if family == "ipv4" else "fd00:9::9"
    b.ip(f"address add {added} dev lo")
    wait_for(lambda: added in a.routes())
    b.ip(f"address delete {added}/{32 if family == 'ipv4' else 128} dev lo")
    wait_for(lambda: added not in a.routes())

    a.ip(f"route delete {b.loopback} proto 201")
    wait_for_route(a, b, 1, 2)

    a.daemon.terminate()
    assert a.daemon.wait(10) == 0
    assert a.routes() == {}
    assert "Traceback" not in a.log.read_text() + b.log.read_text()


@in_namespaces
def test_it_takes_over_its_own_leftovers_and_leaves_other_routes_alone(tmp_path):
    a, b = network("ipv4", (1, 2))
    via = f"via {b.gateway(1)}"
    a.ip(f"route add 10.7.0.0/24 {via} proto 201 metric 20", f"route add 10.8.0.0/24 {via} proto static")
    start_all([a, b], tmp_path)
    wait_for(lambda: list(a.routes()) == [b.loopback])
    a.daemon.send_signal(signal.SIGINT)
    assert a.daemon.wait(10) == 0
    assert "10.8.0.0/24" in a.ip("route show")


@FAMILIES
@in_namespaces
def test_a_graceful_restart_keeps_the_routes(family, tmp_path):
    a, b = network(family, (1, 2))
    start_all([a, b], tmp_path, "ospf", {"ospf": {"graceful_restart": {"enabled": True}}})
    wait_for_route(a, b, 1)
    wait_for_route(b, a, 1)
    wait_for(lambda: b.show("neighbors")[0]["unacknowledged"] == 0)  # or it may not help: RFC 3623 3.1 (2)
    listeners = []
    for node in (a, b):
        with node.inside():
            listeners.append(netlink.Netlink(netlink.ROUTE_GROUP[family]))

    a.daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: a.log.read_text().count(" neighbor_up ") == 2)
    wait_for(lambda: b.loopback in json.dumps(a.show("routes")))
    assert a.log.read_text().count(" started ") == 2
    assert [listener.receive() for listener in listeners] == [None, None]


@in_namespaces
def test_a_restart_into_a_broken_file_is_refused(tmp_path):
    a, b = network("ipv4", (1, 2))
    start_all([a, b], tmp_path)
    wait_for_route(a, b, 1)
    a.file.write_text("{")
    a.daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: "restart_refused" in a.log.read_text())
    assert a.show("neighbors")


@in_namespaces
def test_a_control_socket_may_be_a_private_file_with_a_long_path(tmp_path):
    a, _ = network("ipv4", (1, 2))
    folder = tmp_path / ("deep" * 40)
    folder.mkdir()
    option = ("--socket", str(folder / "control"))
    os.umask(0)
    for _ in range(2):  # the second finds the socket of the first, which was killed
        a.start(tmp_path, "rip", *option)
        wait_for(lambda: a.show("counters", *option) is not None)
        assert stat.S_IMODE((folder / "control").stat().st_mode) == 0o600
        second = a.run(*ROUTERD, "--config", str(a.file), *option)
        assert (second.returncode, "stop the other routerd" in second.stderr) == (2, True)
        a.daemon.kill()
        a.daemon.wait()
