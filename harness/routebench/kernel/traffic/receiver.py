"""The stations' receiver. nftables counts each flow; this sees every probe, and samples of the rest."""

import select
import socket
import struct
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter
from time import monotonic
from typing import NamedTuple

from routebench.kernel.clock import Clock
from routebench.kernel.sys import nft, rtnl
from routebench.kernel.sys.pipe import Pipe
from routebench.kernel.traffic.pacing import SAMPLE_S, Pacing
from routebench.kernel.traffic.sender import LABEL, PORT
from routebench.model.plan import Flow, Plan
from routerd.linux.sys.netlink import ADDRESS_FAMILY, grow_receive_buffer

_BUFFER = 1 << 25
_INPUT_HOOK = 1  # NF_INET_LOCAL_IN
_READS_A_TURN = 10_000
_SO_MEMINFO, _DROPS = 55, struct.Struct("=32xI")

Gap = tuple[int, float, float]  # flow; from and to, in scenario seconds


class Arrivals(NamedTuple):
    gaps: list[Gap]  # those that have become certain since the last answer
    silent_since: dict[int, float]  # by flow: when the packet after the latest to arrive was due
    overflows: int


class Sink:
    """Made in the namespace of the station at which these flows end."""

    def __init__(self, plan: Plan, flows: Sequence[Flow], interface: str | None) -> None:
        """With no `interface` it counts what the node takes in, and not what it passes on."""
        self.socket = socket.socket(ADDRESS_FAMILY[plan.family], socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        grow_receive_buffer(self.socket, _BUFFER)
        self.socket.bind(("", PORT))
        self._nft = nft.open_socket()
        self._table = table = nft.NETDEV if interface else nft.INET
        hook = nft.INGRESS_HOOK if interface else _INPUT_HOOK
        self._load([nft.add_table(table), nft.add_chain(table, "flows", hook, device=interface or "")])
        for flow in sorted(flows, key=lambda flow: flow.interval):
            rule = nft.udp_port_is(PORT) + nft.udp_payload_begins(flow.id.to_bytes(4))
            rule += nft.count_in(f"flow{flow.id}")
            if not flow.probe and plan.clock == "real":  # the limit counts real seconds
                rule += nft.more_often_than(round(1 / SAMPLE_S)) + nft.drop()
            self._load([nft.add_counter(table, f"flow{flow.id}"), nft.add_rule(table, "flows", rule)])

    def _load(self, requests: list[bytes]) -> None:
        rtnl.send(self._nft, nft.transaction(requests), "count a station's packets")

    def delivered(self, flow: Flow) -> int:
        return nft.read_counter(self._nft, self._table, f"flow{flow.id}")[0]


class Silences:
    """Gaps are in sending times, so neither a queue nor a late reader moves them."""

    def __init__(self, plan: Plan, pacing: Pacing) -> None:
        self._flows = plan.flows
        self.reading_s = pacing.reading_s
        self.shortest = [
            flow.interval / 2 if flow.probe else pacing.shortest_gap(flow) for flow in plan.flows
        ]
        self.since = {flow.id: flow.start for flow in plan.flows}
        self._gaps: dict[int, list[Gap]] = {flow.id: [] for flow in plan.flows}

    def arrive(self, flow: int, due: float) -> None:
        gaps, next_due = self._gaps[flow], due + self._flows[flow].interval
        if due - self.since[flow] > self.shortest[flow]:
            gaps.append((flow, self.since[flow], due))
        elif gaps and due < gaps[-1][2]:  # it was overtaken, by packets on a quicker path
            at = bisect_right(gaps, due, key=itemgetter(2))
            _, start, end = gaps[at]
            parts = (flow, start, due), (flow, max(start, next_due), end)
            gaps[at : at + 1] = [part for part in parts if part[2] - part[1] > self.shortest[flow]]
        self.since[flow] = max(self.since[flow], next_due)

    def take_gaps(self, ended_by: float) -> list[Gap]:
        """Later ones are kept, for the packets in them may still arrive."""
        taken: list[Gap] = []
        for gaps in self._gaps.values():
            count = bisect_right(gaps, ended_by, key=itemgetter(2))
            taken += gaps[:count]
            del gaps[:count]
        return taken


def _drain(sock: socket.socket, silences: Silences, clock: Clock) -> None:
    with suppress(BlockingIOError):
        for _ in range(_READS_A_TURN):
            label = sock.recv(LABEL.size)
            if len(label) == LABEL.size:  # anyone in a live lab may send to the port
                flow, _, due = LABEL.unpack(label)
                if flow in silences.since and clock.epoch <= due <= monotonic():
                    silences.arrive(flow, clock.scenario(due))


def run(sockets: Sequence[socket.socket], silences: Silences, lab: Pipe) -> None:
    """Answers each word of the lab with `Arrivals`. The first is the clock, the others for `take_gaps`."""
    clock = lab.receive()
    lab.send(None)
    while True:
        asked = select.select([lab], [], [], silences.reading_s)[0]
        for sock in sockets:
            _drain(sock, silences, clock)
        if asked:
            gaps = silences.take_gaps(lab.receive())
            figures = (sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size) for sock in sockets)
            lab.send(Arrivals(gaps, silences.since, sum(_DROPS.unpack(f)[0] for f in figures)))
