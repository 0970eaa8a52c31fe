"""How closely a plan's traffic must keep time. docs/traffic.md gives the reasons."""

from itertools import accumulate
from math import inf

from routebench.kernel.network.shaping import BURST_S, ETHERNET_HEADER, device_mtu, impairments
from routebench.model.plan import Flow, LinkPlan, Plan

# Real seconds.
SAMPLE_S = 0.002  # a receiver looks at one packet of a flow in this time; the kernel counts the rest
_READING_S = 0.01  # between two readings of a receiver's sockets
_LONGEST_ROUND_S = 0.001
_LONGEST_CATCH_UP_S = 0.05

_ROUNDS_A_FRAME = 500  # rounds this close give a routing packet 0.1 points more chance at a full queue
_MOST_WAKE_UPS, _MOST_PACKETS = 8_000, 60_000  # a second, for a sender that shares its core
_PACKETS_A_READING = 64  # which the smallest buffer holds
_SILENT_PACKETS = 20  # a Poisson stream pauses this long once in 500 million packets


def _frame_bits(flow: Flow) -> int:
    return 8 * (flow.size + ETHERNET_HEADER)


def _queue_bytes(link: LinkPlan, frame: int) -> int:
    return link.queue.length * (frame if link.queue.unit == "packets" else 1)


class Pacing:
    """Times are real seconds, unless a method says otherwise."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._impairments = [(plan.links[plan.port[index].link], each) for index, each in impairments(plan)]
        self._limits = [(link, each.rate) for link, each in self._impairments if each.rate]
        data = [flow for flow in plan.flows if not flow.probe]
        self.packets_a_second = _peak(data, [plan.speedup / flow.interval for flow in data])
        header = max((device_mtu(plan, port) - port.mtu for port in plan.port.values()), default=0)
        offered = _peak(data, [(_frame_bits(flow) + 8 * header) / flow.interval for flow in data])
        shared = [rate for link, rate in self._limits if rate < offered and not link.control_priority]
        # The time between two frames on the fastest link whose queue data may keep routing packets out of.
        self.frame_s = min(map(_frame_bits, data)) / max(shared) / plan.speedup if shared else inf
        self.round_s = min(self.frame_s / _ROUNDS_A_FRAME, _LONGEST_ROUND_S)
        real = plan.clock == "real"  # on the virtual clock a sender is never late
        self.spins = real and min(self.packets_a_second, 1 / self.round_s) > _MOST_WAKE_UPS
        self.needs_a_core = self.spins or (real and self.packets_a_second > _MOST_PACKETS)
        # There the receiver reads every packet, and each time that it wakes is a jump that is not made.
        everything = _peak(list(plan.flows), [1 / flow.interval for flow in plan.flows])
        self.reading_s = _READING_S if real else min(_PACKETS_A_READING / max(everything, 1.0), 1.0)

    def catch_up_s(self, flow: Flow) -> float:
        """How much of a delay the sender makes up for: not so much that the burst fills a queue."""
        if flow.probe:
            return inf
        bits = _frame_bits(flow)
        queues = [
            8 * _queue_bytes(link, bits // 8) / bits
            for link, rate in self._limits
            if rate * flow.streams > bits / flow.interval
        ]
        spare_s = min(queues, default=inf) / 2 * flow.interval / self._plan.speedup
        return min(BURST_S + spare_s, _LONGEST_CATCH_UP_S)

    def shortest_gap(self, flow: Flow) -> float:
        """In scenario seconds: a shorter silence is the flow's own spacing, or the slowest link's."""
        slowest = min((rate for _, rate in self._limits), default=inf)
        spacing = max(flow.interval, _frame_bits(flow) / slowest)
        return _SILENT_PACKETS * spacing + 5 * SAMPLE_S * self._plan.speedup

    def longest_transit(self) -> float:
        """In scenario seconds, over any path without a loop."""
        plan, waits = self._plan, [0.0] * len(self._plan.links)
        for link, each in self._impairments:
            frame = max(device_mtu(plan, port) for port in link.ports) + ETHERNET_HEADER
            queued = 8 * _queue_bytes(link, frame) / each.rate if each.rate else 0.0
            waits[link.id] = max(waits[link.id], queued + each.delay + each.jitter)
        return sum(sorted(waits, reverse=True)[: len(plan.routers) - 1])


def _peak(flows: list[Flow], rates: list[float]) -> float:
    """The highest sum of the rates of flows that run at the same time."""
    changes = [(flow.start, rate) for flow, rate in zip(flows, rates, strict=True)]
    changes += [(flow.stop, -rate) for flow, rate in zip(flows, rates, strict=True)]
    return max(accumulate(change for _, change in sorted(changes)), default=0.0)
