"""The CPU time that a run takes in the simulator or on the virtual clock, where nothing waits.

The prices were fitted to runs of 2 to 60 routers on a 2 GHz Xeon.
"""

from collections import Counter
from math import sqrt
from typing import NamedTuple

from routebench.model.plan import Plan
from routerd import sections

_UNKNOWN_HELLO_S = 10.0


class Work(NamedTuple):
    """Counts, or the price of one in seconds."""

    routes: float  # learnt at the start
    externals: float
    hellos: float
    bfd_packets: float
    ports_flooded: float  # after events
    probe_hops: float
    queued_flow_seconds: float  # for each port with a rate limit


_SIMULATED = Work(330e-6, 150e-6, 35e-6, 18e-6, 700e-6, 4e-6, 40e-6)
_VIRTUAL_CLOCK = Work(800e-6, 150e-6, 700e-6, 300e-6, 2500e-6, 100e-6, 0.0)
_HELLO_FACTOR = {"frr": 4.0}  # each router has several threads, which all wake up
_A_SIMULATED_RUN_S = 0.06


def _packets_a_second(plan: Plan) -> tuple[float, float]:
    """Hellos, and BFD's packets."""
    hellos = bfd = 0.0
    known: dict[str, tuple[float, float]] = {}
    for router in plan.routers:
        config, on_links = router.config, {port.name for port in router.ports}
        if not config.interfaces:  # it has a configuration of its own
            hellos += len(on_links) / _UNKNOWN_HELLO_S
        for interface in (each for each in config.interfaces if each.name in on_links and not each.passive):
            if (written := repr((config.settings, interface.settings))) not in known:
                settings = sections.read_settings(config, config.protocol, interface)
                hello_s = getattr(settings, "hello", 0) or getattr(settings, "update", 0) or _UNKNOWN_HELLO_S
                watched = sections.is_switched_on(config, "bfd", interface)
                bfd_rate = 1 / sections.read_settings(config, "bfd", interface).interval if watched else 0.0
                known[written] = 1 / hello_s, bfd_rate
            hellos, bfd = hellos + known[written][0], bfd + known[written][1]
    return hellos, bfd


def work_of(plan: Plan) -> Work:
    routers, (hellos, bfd) = len(plan.routers), _packets_a_second(plan)
    # Events of one moment share much of their flooding.
    moments = sum(map(sqrt, Counter(event.at for event in plan.events).values()))
    probes = sum((flow.stop - flow.start) / flow.interval for flow in plan.flows if flow.probe)
    limited = sum(port.egress.rate is not None for port in plan.port.values())
    return Work(
        routes=routers * (routers + len(plan.links)),
        externals=routers * sum(len(router.config.externals) for router in plan.routers),
        hellos=hellos * plan.duration,
        bfd_packets=bfd * plan.duration,
        ports_flooded=moments * len(plan.port),
        probe_hops=probes * sqrt(routers),
        queued_flow_seconds=limited * sum(flow.stop - flow.start for flow in plan.flows if not flow.probe),
    )


def cpu_seconds(plan: Plan) -> float:
    """Without building a lab."""
    if plan.backend == "sim":
        fixed, prices = _A_SIMULATED_RUN_S, _SIMULATED
    else:
        factor = max(_HELLO_FACTOR.get(router.impl, 1.0) for router in plan.routers)
        fixed, prices = 0.0, _VIRTUAL_CLOCK._replace(hellos=_VIRTUAL_CLOCK.hellos * factor)
    return fixed + sum(count * price for count, price in zip(work_of(plan), prices, strict=True))
