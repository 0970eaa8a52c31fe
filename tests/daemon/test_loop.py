"""The order in which the event loop does things, and its control socket."""

import json
import os
import socket
import time
from collections import defaultdict
from random import Random

import pytest

from routebench.kernel.features import missing_features
from routerd.core.address import Prefix
from routerd.core.config import RouterConfig
from routerd.core.settings import read
from routerd.linux.control import ControlServer, open_control_socket
from routerd.linux.daemon import Daemon
from routerd.linux.sys.control_client import DEFAULT_SOCKET
from routerd.linux.sys.lines import connect
from routerd.ospf import lsa_v2
from routerd.ospf.lsa_body import ExternalBody
from tests.daemon.network import FAMILIES, in_namespaces, network
from tests.support import require


class Stepped:
    """A daemon in this process, which runs only when told to."""

    def __init__(self, node, protocol="ospf", speedup=1.0, **settings):
        self.notes = []
        with node.inside():
            config = read(RouterConfig, node.config(protocol, settings=settings))
            self.daemon = Daemon(config, Random(node.number), self, speedup)
            ControlServer(self.daemon, open_control_socket(DEFAULT_SOCKET))
        self.node = node
        self.daemon.release(time.monotonic())

    def note(self, now, name, fields):
        self.notes.append((now, name, fields))

    def flush(self):
        pass

    def named(self, name):
        return [fields for _, each, fields in self.notes if each == name]

    def step(self):
        """One turn of the loop, of a millisecond at most."""
        self.daemon.kernel.repair_at = time.monotonic() + 0.001
        with self.node.inside():
            self.daemon.turn()


def run_until(condition, *daemons):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        for each in daemons:
            each.step()


@in_namespaces
def test_after_a_stall_waiting_hellos_are_read_before_the_dead_timer_fires():
    a, b = (Stepped(node, ospf={"hello": "50ms", "dead": "500ms"}) for node in network("ipv4", (1, 2)))
    run_until(lambda: a.named("installed"), a, b)
    stalled = a.daemon.now()
    b.daemon.router.engine.receive = lambda packet: None
    for neighbor in b.daemon.router.engine.neighbors():
        neighbor.inactivity.stop()  # so that its hellos go on naming a
    run_until(lambda: a.daemon.now() > stalled + 1.2, b)
    a.step()
    assert a.named("neighbor_down") == []
    assert a.named("late")[-1]["by"] > 1


def announcer_and_learner(externals, **ospf):
    """The learner has not heard what waits in its socket: an update for each external."""
    near, far = network("ipv4", (1, 2))
    a, b = (Stepped(node, ospf={"dead": "60s", "retransmit": "60s", **ospf}) for node in (near, far))
    run_until(lambda: a.named("installed") and b.named("installed"), a, b)
    engine = a.daemon.router.engine
    for number in range(externals):
        body = ExternalBody(Prefix(bytes([198, 18, number, 0]), 24), 20)
        engine.originator.want(
            engine.database.external, lsa_v2.EXTERNAL, 198 << 24 | 18 << 16 | number << 8, body
        )
        engine.settle()
    a.daemon._carry_out_outputs()
    return a, b


@pytest.mark.parametrize("prioritized", [True, False])
def test_an_overdue_timer_passes_waiting_updates_only_where_hellos_have_priority(prioritized):
    @in_namespaces
    def attempt():
        _, b = announcer_and_learner(30, prioritize_hellos=prioritized)
        router, held = b.daemon.router, []
        learned = router.engine.database.external.lsas
        router.context.clock.timer(lambda: held.append(len(learned))).start(0)
        run_until(lambda: b.daemon.now() - router.next_deadline() > 0.3)
        run_until(lambda: len(learned) == 30 and held, b)
        assert (held[0] < 30) == prioritized

    attempt()


@in_namespaces
def test_a_sped_up_daemon_keeps_scenario_time():
    near, _ = network("ipv4", (1, 2))
    began = time.monotonic()
    a = Stepped(near, speedup=50.0)
    fired = []
    a.daemon.router.context.clock.timer(lambda: fired.append(a.daemon.now())).start_at(10.0)
    run_until(lambda: fired, a)
    assert 10.0 <= fired[0] <= (time.monotonic() - began) * 50


@FAMILIES
@in_namespaces
def test_bfd_with_echo_comes_up_on_the_kernel(family):
    bfd = {"interval": "100ms", "multiplier": 20, "echo": True}
    a, b = (Stepped(node, bfd=bfd) for node in network(family, (1, 2)))
    returned = []
    deliver = a.daemon.router.receive

    def receive(now, packet, **more):
        returned.append(packet.hop_limit)
        deliver(now, packet, **more)

    a.daemon.router.receive = receive
    run_until(lambda: a.named("bfd_up") and 254 in returned, a, b)


def converse(stepped, client):
    client.setblocking(False)
    received = bytearray()

    def has_ended():
        try:
            while data := client.recv(1 << 16):
                received.extend(data)
        except BlockingIOError:
            return False
        except ConnectionResetError:
            pass
        return True

    run_until(has_ended, stepped)
    return json.loads(received)


@in_namespaces
def test_bad_requests_and_idle_clients_do_not_disturb_the_control_socket():
    near, _ = network("ipv4", (1, 2))
    a = Stepped(near)

    def ask(request):
        with near.inside():
            client = connect(DEFAULT_SOCKET)
        client.sendall(request)
        return client

    idle = []
    for _ in range(40):
        idle.append(ask(b""))
        a.step()
    for request in (b"nonsense\n", b"[1]\n", b'{"show": 1}\n', b"\xff\n", b"x" * 70000, b"[" * 4000 + b"\n"):
        assert "cannot read the request" in converse(a, ask(request))["error"]
    assert "no topic 'weather'" in converse(a, ask(b'{"show": "weather"}\n'))["error"]
    assert converse(a, ask(b'{"show": "neighbors"}\n')) == {"rows": []}


@pytest.mark.kernel
def test_the_control_socket_refuses_another_user():
    require(os.geteuid() == 0, "only root can act as another user")

    @in_namespaces
    def attempt():
        near, _ = network("ipv4", (1, 2))
        a = Stepped(near)
        with near.inside():
            client = socket.socket(socket.AF_UNIX)
        os.seteuid(65534)
        client.connect("\0" + DEFAULT_SOCKET[1:])
        os.seteuid(0)
        client.sendall(b'{"show": "routes"}\n')
        assert converse(a, client) == {"error": "the daemon belongs to another user; ask as that user"}

    attempt()


@pytest.mark.kernel
@pytest.mark.parametrize("lfa", [True, False])
def test_only_a_router_with_alternates_hears_of_carrier_at_real_time_priority(lfa):
    require("real-time" not in missing_features(), "real-time priority is not allowed here")

    def real_time():
        return os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO

    @in_namespaces
    def attempt():
        a, b = (Stepped(node, ospf={"spf": {"lfa": lfa}}) for node in network("ipv4", (1, 2)))
        priorities = defaultdict(set)
        a.note = lambda now, name, fields: priorities[name].add(real_time())
        run_until(lambda: "installed" in priorities, a, b)
        assert set.union(*priorities.values()) == {False}
        b.node.ip("link set eth1 down")
        run_until(lambda: "carrier" in priorities, a)
        assert priorities["carrier"] == {lfa}
        assert not real_time()

    attempt()
