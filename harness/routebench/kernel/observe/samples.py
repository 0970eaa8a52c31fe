"""What each router costs: CPU, memory and control traffic, measured alike for every implementation."""

import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

from routebench.kernel.health import Health
from routebench.kernel.network.shaping import ETHERNET_HEADER
from routebench.kernel.network.wiring import Node
from routebench.kernel.sys import nft, rtnl, system
from routebench.kernel.sys.turns import is_on_virtual_clock, real_time
from routebench.model.plan import LOOPBACK_INDEX
from routebench.model.settings.isis import ISO_LLC_HEADER
from routebench.record.timeline import TimelineWriter
from routebench.routers.base import Daemon

CONTROL_PROTOCOLS = (89, 88, 59)  # OSPF, EIGRP, and dopt's own packets, which hold nothing but its header
CONTROL_UDP_PORTS = (520, 521, 6696, 3784, 4784)  # RIP, RIPng; Babel; BFD's control and multihop

_BGP_PORT = 179
_ECHO_PORT = 3785
_COUNTER, _FRAME_COUNTER = "control", "frames"
_MEMORY_BUDGET_S = 0.005  # a sample: PSS walks the page tables, and holds up the router's page faults
_BUSY_SHARE = 0.5  # of the cores
_FEWEST_WAKE_UPS = 10
_STEAL_COLUMN = 8


def _read(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.read(4096)


def _stolen_s() -> float:
    """How long a hypervisor has kept a core of this machine waiting, on average. See proc_stat(5)."""
    ticks = int(_read("/proc/stat").split()[_STEAL_COLUMN])
    return ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


def _mean_wait(waited_s: float, wake_ups: int) -> float:
    """One unlucky wake-up is no starvation, but routers that are starved enough hardly wake at all."""
    return waited_s / max(wake_ups, _FEWEST_WAKE_UPS)


def _isis_counter(interfaces: Sequence[str]) -> Iterator[bytes]:
    """IS-IS is not IP, so it is counted as it leaves each interface. That hook came with Linux 5.16."""
    yield nft.add_table(nft.NETDEV)
    yield nft.add_counter(nft.NETDEV, _FRAME_COUNTER)
    rule = nft.frame_payload_begins(ISO_LLC_HEADER) + nft.count_in(_FRAME_COUNTER)
    for name in interfaces:
        yield nft.add_chain(nft.NETDEV, f"sent-{name}", nft.EGRESS_HOOK, device=name)
        yield nft.add_rule(nft.NETDEV, f"sent-{name}", rule)


class Meter:
    """One router's totals, over all its processes and restarts."""

    def __init__(
        self, name: str, node: Node, daemon: Daemon, bfd: bool, isis_interfaces: Sequence[str] = ()
    ) -> None:
        self.name = name
        self._daemon = daemon
        self._counts_frames = bool(isis_interfaces)
        self._readings: dict[int, tuple[float, float, int]] | None = None  # by pid; None while it is held
        self.cpu_s = self.waited_s = 0.0
        self.wake_ups = 0
        with system.inside(node.host.netns_fd):
            self._nft = nft.open_socket()
        leaving = nft.interface_is(nft.META_OIF, LOOPBACK_INDEX, nft.NOT_EQUAL)
        kinds = [*map(nft.protocol_is, CONTROL_PROTOCOLS), *map(nft.udp_port_is, CONTROL_UDP_PORTS)]
        kinds += [nft.tcp_port_is(_BGP_PORT, offset) for offset in (0, 2)]
        requests = [
            nft.add_table(nft.INET),
            nft.add_counter(nft.INET, _COUNTER),
            nft.add_chain(nft.INET, "sent", nft.OUTPUT_HOOK),
            nft.set_rules(nft.INET, "sent", [kind + leaving + nft.count_in(_COUNTER) for kind in kinds]),
        ]
        if isis_interfaces:
            requests += _isis_counter(isis_interfaces)
        # An echo leaves by a packet socket, past the output hook: its neighbour counts it as it turns.
        if bfd:
            requests += [
                nft.add_chain(nft.INET, "echoed", nft.FORWARD_HOOK),
                nft.set_rules(nft.INET, "echoed", [nft.udp_port_is(_ECHO_PORT) + nft.count_in(_COUNTER)]),
            ]
        rtnl.send(self._nft, nft.transaction(requests), f"count the routing packets of {name}")

    def _read_processes(self) -> dict[int, tuple[float, float, int]]:
        readings = {}
        for pid in self._daemon.pids():
            waited_ns = wake_ups = 0
            with suppress(OSError):  # it has just ended, or the kernel keeps no such figures
                # One with real-time priority never waits, and its wake-ups would hide that the others do.
                if not is_on_virtual_clock() and os.sched_getscheduler(pid) != os.SCHED_FIFO:
                    _, waited_ns, wake_ups = map(int, _read(f"/proc/{pid}/schedstat").split())
            with suppress(OSError):
                readings[pid] = (system.cpu_seconds(pid), waited_ns / 1e9, wake_ups)
        return readings

    def start(self) -> None:
        """What loading cost is left out."""
        self._readings = self._read_processes()

    def update(self) -> None:
        if self._readings is None:
            return
        for pid, reading in self._read_processes().items():
            cpu_s, waited_s, wake_ups = self._readings.get(pid, (0.0, 0.0, 0))
            self.cpu_s += reading[0] - cpu_s
            self.waited_s += max(0.0, reading[1] - waited_s)
            self.wake_ups += max(0, reading[2] - wake_ups)
            self._readings[pid] = reading

    def stop(self) -> None:
        self.update()
        self._readings = None

    def control_traffic(self) -> tuple[int, int]:
        """Packets and bytes, with no Ethernet header."""
        packets, size = nft.read_counter(self._nft, nft.INET, _COUNTER)
        if self._counts_frames:
            frames, frame_size = nft.read_counter(self._nft, nft.NETDEV, _FRAME_COUNTER)
            return packets + frames, size + frame_size - frames * ETHERNET_HEADER
        return packets, size

    def memory_mb(self) -> float | None:
        if self._readings is None:
            return None
        try:
            rollups = [_read(f"/proc/{pid}/smaps_rollup") for pid in self._daemon.pids()]
            kilobytes = [int(rollup.split(b"\nPss:")[1].split()[0]) for rollup in rollups]
        except (OSError, IndexError):  # a process is ending
            return None
        return round(sum(kilobytes) * 1024 / 1e6, 3) if kilobytes else None


class Sampler:
    def __init__(self, meters: list[Meter], timeline: TimelineWriter, health: Health) -> None:
        self._meters = deque(meters)
        self._timeline = timeline
        self._health = health
        self._cores = len(os.sched_getaffinity(0))
        self._last = (time.monotonic(), 0.0, 0.0, 0)
        self._waited_s, self._wake_ups = 0.0, 0
        self._stolen_s = _stolen_s()

    def sample(self, t: float, last: bool = False) -> None:
        """The routers take turns to have their memory read; the last sample reads it of all."""
        for meter in self._meters:
            meter.update()
        traffic = [meter.control_traffic() for meter in self._meters]
        self._count_waiting()
        deadline, turns = real_time() + _MEMORY_BUDGET_S, 0
        for meter, sent in zip(self._meters, traffic, strict=True):
            memory = None
            if last or real_time() < deadline:
                memory, turns = meter.memory_mb(), turns + 1
            self._timeline.sample(t, meter.name, *sent, round(meter.cpu_s, 6), memory)
        self._meters.rotate(-turns)

    def judge_waiting(self) -> None:
        self._health.measure("cpu_wait", _mean_wait(self._waited_s, self._wake_ups))

    def _count_waiting(self) -> None:
        """Routers that fill the cores wait for each other, which is the cost of the protocol. Routers that
        wait while using little are starved by something else."""
        now = time.monotonic()
        cpu_s = sum(meter.cpu_s for meter in self._meters)
        waited_s = sum(meter.waited_s for meter in self._meters)
        wake_ups = sum(meter.wake_ups for meter in self._meters)
        then, cpu_before, waited_before, wake_ups_before = self._last
        if cpu_s - cpu_before < _BUSY_SHARE * self._cores * (now - then):
            self._waited_s += waited_s - waited_before
            self._wake_ups += wake_ups - wake_ups_before
            # A long run's mean would hide a stall in the one second in which the routers converge.
            self._health.measure(
                "cpu_stall", _mean_wait(waited_s - waited_before, wake_ups - wake_ups_before)
            )
        stolen_before, self._stolen_s = self._stolen_s, _stolen_s()
        self._health.measure_stolen((self._stolen_s - stolen_before) / max(now - then, 1.0))
        self._last = (now, cpu_s, waited_s, wake_ups)
