"""The same engines in virtual time. One seed gives one timeline, byte for byte.

agenda.py      virtual time
simulation.py  the lab: events, and packets from port to port
node.py        one router, and the table that its kernel would hold
wire.py        one end of a link: loss and delay
queue.py       a rate limit and its queue
arrivals.py    how often a full queue has room
traffic.py     flows, as rates
probes.py      probes, as packets
journey.py     a packet's way through tunnels and U-turns
riding.py      dopt's header on those flows
stretches.py   plain routers between two of dopt's
capture.py     --pcap

A router takes no time to compute, and a hop takes `wire.HOP_S`.
"""

from collections.abc import Callable
from pathlib import Path

from routebench.backends.sim.simulation import Simulation
from routebench.backends.sim.wire import HOP_S
from routebench.errors import InputError
from routebench.model.plan import Plan
from routebench.model.timeline_header import timeline_header
from routebench.record.layout import TIMELINE_FILE
from routebench.record.outcome import Outcome
from routebench.record.timeline import TimelineWriter
from routerd.sections import engine_class

_PROGRESS_STEPS = 50


def require(plan: Plan) -> None:
    if plan.impl != "builtin" or plan.speedup != 1:
        raise InputError("sim runs the built-in routers in virtual time; drop --impl and --speedup")
    engine_class(plan.protocol)  # loaded once here, not in the fork of each run


def execute(plan: Plan, folder: Path, progress: Callable[[float], None]) -> Outcome:
    timeline = TimelineWriter(folder / TIMELINE_FILE, timeline_header(plan))
    simulation = Simulation(plan, timeline, folder if plan.pcap else None)
    try:
        for step in range(1, _PROGRESS_STEPS):
            simulation.run_until(plan.duration * step / _PROGRESS_STEPS)
            progress(simulation.now)
        simulation.run_until(plan.duration)
        simulation.finish()
    finally:
        simulation.close()
    return Outcome(mechanisms={"time": "virtual", "hop_s": HOP_S, "traffic": "fluid model"})
