"""Hand-made networks for testing routerd without the harness."""

import functools
import json
import os
import subprocess
import sys
import time
import traceback

import pytest

from routebench.kernel.hosts import NamespaceHost
from routebench.kernel.sys import system
from routerd.linux.sys import libc
from tests.support import require, require_command

ROUTERD = [sys.executable, "-m", "routerd.linux.main"]
FAMILIES = pytest.mark.parametrize("family", ["ipv4", "ipv6"])
_REFUSED = 77


def in_namespaces(test):
    """Run the test in a child with network and pid namespaces of its own, so that nothing outlives it."""

    def body(report, arguments):
        try:
            system.mount_own_proc()
            test(**arguments)
        except BaseException:
            os.write(report, traceback.format_exc()[-30000:].encode())

    def outer(report, arguments):
        try:
            system.become_privileged(libc.CLONE_NEWNET | libc.CLONE_NEWPID)
        except OSError:
            return _REFUSED
        return os.waitpid(system.fork("test", lambda: body(report, arguments)), 0)[1] and 1

    @functools.wraps(test)
    def run(**arguments):
        require_command("ip")
        listen, report = os.pipe()
        child = system.fork("test", lambda: outer(report, arguments))
        os.close(report)
        with open(listen) as pipe:
            failure = pipe.read()
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        require(status != _REFUSED, "namespaces are not allowed here")
        if failure or status:
            pytest.fail(failure or f"the test's process ended with {status}", pytrace=False)

    return pytest.mark.kernel(run)


def wait_for(condition, within=20.0):
    deadline = time.monotonic() + within
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come true"
        time.sleep(0.01)
    return value


class Node(NamespaceHost):
    """Number n has the loopback `loopback(n)`, and `address(k, n)` on link k, whose interface is eth<k>."""

    def __init__(self, number, family):
        super().__init__(system.new_netns())
        self.number, self.family = number, family
        self.interfaces = ["lo"]
        settings = ["ipv4/ip_forward", "ipv6/conf/all/forwarding", "ipv6/conf/default/keep_addr_on_down"]
        values = dict.fromkeys([*settings, "ipv6/conf/default/addr_gen_mode"], 1)
        with self.inside():
            for name, value in (values | {"ipv6/conf/default/accept_dad": 0}).items():
                with open(f"/proc/sys/net/{name}", "w") as setting:
                    setting.write(str(value))
        self.loopback = f"10.255.0.{number}" if family == "ipv4" else f"fd00:ff::{number}"
        self.ip("link set lo up", f"address add {self.loopback} dev lo")

    def inside(self):
        return system.inside(self.netns_fd)

    def run(self, *argv, **options):
        with self.inside():
            return subprocess.run(argv, capture_output=True, text=True, **options)

    def ip(self, *commands):
        done = self.run(require_command("ip"), "-json", "-batch", "-", input="\n".join(commands))
        assert done.returncode == 0, done.stderr
        return done.stdout

    def address(self, link):
        return f"10.1.{link}.{self.number}" if self.family == "ipv4" else f"fd00:1:{link}::{self.number}"

    def gateway(self, link):
        return self.address(link) if self.family == "ipv4" else f"fe80::{link}:{self.number}"

    def index(self, link):
        return 100 * link + self.number

    def routes(self):
        """routerd's, as `ip` reads them: destination -> gateways."""
        done = self.run(
            require_command("ip"), "-json", f"-{self.family[-1]}", "route", "show", "proto", "201"
        )
        return {
            route["dst"]: sorted(
                hop.get("gateway", route.get("type")) for hop in route.get("nexthops", [route])
            )
            for route in json.loads(done.stdout or "[]")
        }

    def config(self, protocol, **more):
        interfaces = [{"name": name} for name in self.interfaces]
        basics = {"router_id": self.number, "protocol": protocol, "family": self.family, "profile": "fast"}
        return basics | {"interfaces": interfaces} | more

    def start(self, folder, protocol, *options, **more):
        self.file, self.log = folder / f"r{self.number}.json", folder / f"r{self.number}.log"
        self.file.write_text(json.dumps(self.config(protocol, **more)))
        self.daemon = self.spawn([*ROUTERD, "--config", str(self.file), *options], self.log)

    def show(self, topic, *options):
        done = self.run(*ROUTERD, "show", topic, "--json", *options)
        return json.loads(done.stdout) if done.returncode == 0 else None


def connect(link, first, second):
    name = f"eth{link}"
    far = f"/proc/{os.getpid()}/fd/{second.netns_fd}"
    ends = f"{name} index {first.index(link)} type veth peer {name} index {second.index(link)} netns {far}"
    first.ip(f"link add {ends}")
    for node in (first, second):
        addresses = [f"{node.address(link)}/{24 if node.family == 'ipv4' else 64}"]
        addresses += [f"{node.gateway(link)}/64"] if node.family == "ipv6" else []
        node.ip(*(f"address add {address} dev {name}" for address in addresses), f"link set {name} up")
        if name not in node.interfaces:
            node.interfaces.append(name)
    for node in (first, second):
        wait_for(lambda node=node: '"operstate":"UP"' in node.ip(f"link show {name}"))


def network(family, *links):
    """Nodes 1 to n, in a list. The links are numbered from 1."""
    nodes = [Node(number + 1, family) for number in range(max(map(max, links)))]
    for link, (first, second) in enumerate(links, 1):
        connect(link, nodes[first - 1], nodes[second - 1])
    return nodes
