"""Building mesh24 with no routers and tearing it down, against Mininet."""

import multiprocessing
import os
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.figures import Figure, Target
from benchmarks.runs import Bench, plan_of
from routebench.backends import mininet
from routebench.backends.base import load_hosting
from routebench.errors import RoutebenchError
from routebench.kernel import LabProcess
from routebench.kernel.sys import system
from routebench.model.plan import Plan
from routerd.linux.sys import libc


def _ours_s(bench: Bench, plan: Plan) -> float:
    """From before the lab's process starts until it is gone."""
    folder = bench.new_folder("build")
    folder.mkdir(parents=True)
    began = time.monotonic()
    with LabProcess(plan, folder, load_hosting(plan.backend)) as lab:
        lab.call("build")
    return time.monotonic() - began


def _time_mininet(plan: Plan, seconds: Any) -> None:
    system.mount_own_proc()
    net = mininet.empty_network()
    began = time.monotonic()
    hosts = {router.name: net.addHost(router.slug, ip=None) for router in plan.routers}
    for link in plan.links:
        one, other = link.ports
        addresses = {"params1": {"ip": str(one.address)}, "params2": {"ip": str(other.address)}}
        net.addLink(hosts[one.router], hosts[other.router], **addresses)
    net.start()
    net.stop()
    seconds.value = time.monotonic() - began


def _mininet_s(plan: Plan) -> float:
    """In namespaces of its own, so that it touches nothing of the host's."""
    seconds = multiprocessing.RawValue("d")

    def isolate() -> None:
        system.become_privileged(libc.CLONE_NEWNET | libc.CLONE_NEWPID)
        os.waitpid(system.fork("mininet", partial(_time_mininet, plan, seconds)), 0)

    os.waitpid(system.fork("mininet", isolate), 0)
    if not seconds.value:
        raise RoutebenchError("Mininet failed; its error is printed above")
    return float(seconds.value)


def build(bench: Bench) -> Iterator[Figure]:
    peer = mininet.check()
    plan = plan_of({"topology": "mesh24", "protocol": "ospf", "family": "ipv4", "duration": "1s"})
    ours, theirs = zip(*[(_ours_s(bench, plan), _mininet_s(plan)) for _ in range(bench.repeat)], strict=True)
    yield Figure("build", "build and tear down mesh24", "s", ours, peer, theirs, Target("at most", 0.25))
