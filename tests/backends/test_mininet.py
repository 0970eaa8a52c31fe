"""A user's own `Topo`, and routerd as a node in a user's own script."""

import os
import subprocess
import sys

import pytest
from mininet.topo import LinearTopo, Topo

from routebench.backends.mininet import empty_network
from routebench.errors import InputError
from routebench.mininet import from_topo
from routebench.model.plan import Impairment
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from tests.backends.labs import examples, ready, shell
from tests.support import require


def topo_of(*links):
    """A name that starts with s is a switch's."""
    topo = Topo()
    for first, second, *options in links:
        for name in (first, second):
            (topo.addSwitch if name.startswith("s") else topo.addHost)(name)
        topo.addLink(first, second, **dict(*options))
    return topo


def planned(topo, **options):
    scenario = {"topology": from_topo(topo, **options), "protocol": "ospf", "duration": "1s"}
    return plan_runs(load_scenario(scenario), backend="sim")[0]


def test_a_links_options_keep_mininets_units():
    options = {"bw": 0.5, "loss": 2, "delay": "5ms", "jitter": 1000, "max_queue_size": 7}
    plan = planned(topo_of(("a", "b", options), ("a", "b", {"params2": {"bw": 10, "cost": 3}})))
    both, one = plan.links
    assert [port.egress for port in both.ports] == [Impairment(500e3, 0.02, 0.005, 0.001)] * 2
    assert (both.queue.length, both.queue.unit) == (7, "packets")
    assert {port.router: port.egress.rate for port in one.ports} == {"a": None, "b": 10e6}
    assert plan.router["b"].config.interfaces[2].cost == 3


def test_linked_switches_are_one_lan_or_each_a_router():
    (lan,) = planned(LinearTopo(k=3)).links
    assert lan.lan and sorted(port.router for port in lan.ports) == ["h1", "h2", "h3"]
    routed = planned(LinearTopo(k=3), switches="router")
    assert (len(routed.routers), len(routed.links)) == (6, 5)
    assert from_topo(topo_of(("a", "s1"), ("s1", "b")))["links"] == [
        {"network": "broadcast", "ends": ["a", "b"]}
    ]


def test_what_is_left_out_is_named():
    topo = topo_of(("a", "s1", {"bw": 1}), ("b", "s1"), ("b", "s2", {"params1": {"ip": "10.0.0.1/8"}}))
    topo.addHost("c", cpu=0.5, start="5s")
    with pytest.warns(UserWarning) as caught:
        assert from_topo(topo)["routers"]["c"] == {"start": "5s"}
    assert [str(each.message) for each in caught] == [
        "cpu is left out of c",
        "ip is left out of b-s2",
        "a-s1: on a LAN, bw, loss and delay act only on what a router sends",
        "s2 joins fewer than two routers, and is left out",
    ]


@pytest.mark.parametrize(
    ("topo", "words"),
    [
        (LinearTopo, "not a Topo object"),
        (topo_of(("s1", "s2")), "no hosts"),
        (topo_of(("a", "a")), "to itself"),
        (topo_of(("a", "s1"), ("a", "s1")), "linked twice"),
        (topo_of(("a", "s1"), ("s1", "s2", {"bw": 1}), ("s2", "b")), "inside one LAN"),
        (topo_of(("a", "s1", {"max_queue_size": 1}), ("b", "s1", {"max_queue_size": 2})), "one queue"),
    ],
)
def test_what_cannot_be_kept_is_refused(topo, words):
    with pytest.raises(InputError, match=words):
        from_topo(topo)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--topo ring", "give one of single"),
        ("--custom absent.py --topo x", "absent.py"),
        ("--topo tree,x", "tree,x"),
    ],
)
def test_the_command_refuses_bad_input(arguments, words, tmp_path):
    argv = [sys.executable, "-m", "routebench.mininet", *arguments.split()]
    done = subprocess.run(argv, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr


def test_the_backend_does_not_let_mininet_raise_the_machines_limits(monkeypatch):
    calls = []
    monkeypatch.setattr("mininet.net.fixLimits", lambda: calls.append("fixLimits"))
    monkeypatch.setattr("mininet.net.Mininet.inited", False)
    monkeypatch.setenv("PATH", os.environ["PATH"])
    assert empty_network().controllers == []
    assert calls == []


@pytest.fixture
def folder(tmp_path):
    """Holds the scripts of the docs, each under the name in its first line."""
    ready("mininet")
    for script in examples("mininet.md", "python"):
        (tmp_path / script.split()[1]).write_text(script)
    return tmp_path


def as_a_mininet_script(name, folder):
    require(os.geteuid() == 0, "a Mininet script needs root")
    return shell(f"python {name}", folder, isolated=True)


@pytest.mark.kernel
def test_the_commands_of_the_docs(folder):
    output = shell("\n".join(examples("mininet.md", "sh")), folder)
    assert "(mininet)" in output and "3 routers" in output
    assert len(plan_runs(load_scenario(folder / "torus.yaml"), backend="sim")[0].routers) == 18


@pytest.mark.kernel
def test_the_topo_of_the_docs_runs(folder):
    assert "b-c" in shell("python triangle.py", folder)


@pytest.mark.kernel
def test_the_routers_of_the_docs_route(folder):
    assert "h1 reaches h2" in as_a_mininet_script("routers.py", folder)


_LIFE_OF_A_ROUTER = """
import time
from mininet.net import Mininet
from routebench import InputError
from routebench.mininet import Router

def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)

net = Mininet(controller=None)
options = dict(cls=Router, protocol="dopt", family="ipv6", profile="fast", ip=None)
r1, r2 = (net.addHost(f"r{n}", loopback=f"fd00::{n}/128", log=f"r{n}.log", **options) for n in (1, 2))
net.addLink(r1, r2)
net.start()
until(lambda: "fd00::2" in r1.cmd("ip -6 route"))
r1.stop_routing()
assert "fd00::2" not in r1.cmd("ip -6 route")
for key, value in (("interfaces", {"eth9": {}}), ("loopback", "x; y"), ("profile", "quick")):
    before, r1.params = r1.params, r1.params | {key: value}
    try:
        r1.start_routing()
    except InputError as error:
        print(error)
    r1.params = before
r1.start_routing()
until(lambda: "fd00::2" in r1.cmd("ip -6 route"))
net.stop()
"""


@pytest.mark.kernel
def test_a_router_stops_starts_and_refuses_bad_parameters(folder):
    (folder / "life.py").write_text(_LIFE_OF_A_ROUTER)
    interface, loopback, profile = as_a_mininet_script("life.py", folder).splitlines()
    assert "no interface 'eth9'" in interface and "'x; y'" in loopback and "quick" in profile
    assert (folder / "r1.log").read_text().count(" stopped") == 2
