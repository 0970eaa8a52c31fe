"""The lab's side of the virtual clock."""

import ctypes
import fcntl
import gc
import mmap
import os
import socket
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from routebench.errors import LabError
from routebench.kernel.clock import Clock, Timekeeper
from routebench.kernel.health import Health
from routebench.kernel.network.wiring import Network
from routebench.kernel.sys import system, turns
from routebench.kernel.virtual import workers
from routebench.model.plan import LinkEvent, Plan, StretchEvent
from routebench.routers.base import Daemon
from routebench.routers.process import CLOCK_LIBRARY
from routerd.linux.sys.ebpf import bpf
from routerd.linux.sys.ebpf.programs import LAB_TIME_VARIABLE

_MOST_SAMPLES, _LONGEST_SAMPLE_S = 120, 10.0
_AUDIT_ATTEMPTS = 1000
_TOLERATED_TCP_LAG = 0.1
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_ESCAPES = {  # by `enum escape` in messages.h
    1: "waits where the clock cannot see it, as a static program or one in Go does",
    2: "has computed for two minutes without a pause",
    3: "sets a timer of the kernel's (alarm, setitimer or timer_settime)",
    4: "has closed the clock's descriptor",
}


class _Figures(ctypes.Structure):
    """`struct figures` in scheduler.c. Times are nanoseconds."""

    _fields_ = tuple(
        (name, ctypes.c_int64)
        for name in (
            *("may_skip", "turns", "deferrals", "strays", "first_stray_at", "first_stray_pid"),
            *("tcp_paced", "tcp_lag", "tcp_resent", "escape", "escaped_pid"),
        )
    )


def _choose_core() -> int:
    """One that no other lab on this clock has, if there is one. The claim ends with this process."""
    cores = sorted(os.sched_getaffinity(0))
    for core in cores:
        with suppress(OSError):
            fd = os.open(f"/sys/devices/system/cpu/cpu{core}/topology", os.O_RDONLY)
            try:
                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return core
            except OSError:
                os.close(fd)
    return cores[os.urandom(1)[0] % len(cores)]


def _share_time_with_ebpf() -> ctypes.c_int64 | None:
    """Where the scheduler must write the time for dopt's data path. None if this user can load none."""
    try:
        word = bpf.Word()
    except OSError:
        return None
    os.dup2(word.fd, turns.EBPF_TIME_FD)
    os.environ[LAB_TIME_VARIABLE] = str(turns.EBPF_TIME_FD)
    return ctypes.c_int64.from_buffer(mmap.mmap(word.fd, mmap.PAGESIZE))


def _has_threads_outside(pid: int) -> bool:
    """A thread that has left the clock, or a process that has, takes a moment to end."""
    for _ in range(_AUDIT_ATTEMPTS):
        try:
            if len(os.listdir(f"/proc/{pid}/task")) <= turns.threads_on_clock(pid) or system.has_ended(pid):
                return False
        except OSError:
            return False
        turns.stand_still(workers.PAUSE_S)
    return True


class VirtualTimekeeper(Timekeeper):
    """For a process that the client has started with the library preloaded."""

    tending_s = 0.05

    def __init__(self, plan: Plan, clock: Clock, health: Health) -> None:
        # Housekeeping takes no time here, but the real time that it costs would limit the speed.
        self.housekeeping_s = self.sample_s = min(max(plan.duration // _MOST_SAMPLES, 1.0), _LONGEST_SAMPLE_S)
        self.disorder_s += 2 * self.housekeeping_s
        self._links = plan.wired.links
        self._clock = clock
        self._health = health
        self._figures = _Figures.from_buffer(mmap.mmap(-1, mmap.PAGESIZE))
        self._owners: dict[int, str] = {}  # the router of each process that was seen
        self._next_audit = 0.0
        # Before the network's many descriptors take these numbers.
        library = int(os.environ.pop("LD_PRELOAD").rpartition("/")[2])
        for fd in (turns.CHANNEL_FD, turns.LIBRARY_FD, turns.EBPF_TIME_FD):
            os.dup2(library, fd)
        self._ebpf_time = _share_time_with_ebpf() if plan.protocol == "dopt" else None

    def start(self, network: Network) -> None:
        self._network = network
        # A large lab's tables would be searched again and again, and here a long pause delays nothing.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        workers.stop_neighbors_ageing(network)
        # One thread runs at a time, so a second core would only make each change of turn dearer.
        os.sched_setaffinity(0, [_choose_core()])
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))  # who is woken lets its waker finish
        ours, theirs = (end.detach() for end in socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        system.fork("rb-clock", partial(turns.schedule, theirs, self._figures, self._ebpf_time), [theirs])
        os.close(theirs)
        turns.join(ours)
        os.environ["LD_PRELOAD"] = CLOCK_LIBRARY

    def mechanisms(self) -> dict[str, Any]:
        return {
            "clock": "virtual: one thread runs at a time, and its time advances by the CPU that it uses",
            "rate": "a token bucket in the relay, with tbf's burst",
            "observer_priority": "runs before all others",
        }

    @contextmanager
    def idle(self, interruptible: bool = False) -> Iterator[None]:
        self._figures.may_skip = not interruptible
        try:
            yield
        finally:
            self._figures.may_skip = False

    def let_kernel_finish_building(self) -> None:
        workers.announce_all_carriers(self._network)
        turns.stand_still(workers.PAUSE_S)

    def let_kernel_finish(self, events: Iterable[LinkEvent]) -> None:
        wired = (event.inner if isinstance(event, StretchEvent) else event for event in events)
        if links := [
            self._links[link] for event in wired if isinstance(event, LinkEvent) for link in event.links
        ]:
            workers.finish_changes(self._network, links)

    @contextmanager
    def outside(self) -> Iterator[None]:
        del os.environ["LD_PRELOAD"]
        try:
            with turns.children_outside():
                yield
        finally:
            os.environ["LD_PRELOAD"] = CLOCK_LIBRARY

    def check(self, daemons: Mapping[str, Daemon], thoroughly: bool = False) -> None:
        figures = self._figures
        if not (thoroughly or figures.escape or self._clock.now() >= self._next_audit):
            return
        self._next_audit = 2 * self._clock.now() + 1  # most threads are made early
        living = {pid: name for name, daemon in daemons.items() for pid in daemon.pids()}
        self._owners |= living
        if figures.escape:
            raise self._refusal(figures.escaped_pid, _ESCAPES.get(figures.escape, "is out of its reach"))
        for pid in filter(_has_threads_outside, living):
            raise self._refusal(pid, "has a thread or a process that was started out of the clock's sight")

    def _refusal(self, pid: int, how: str) -> LabError:
        who = f"the daemon of {self._owners[pid]}" if pid in self._owners else "a daemon"
        return LabError(f"{who} escapes the virtual clock: it {how}; run it with --clock real")

    def judge(self) -> None:
        figures = self._figures
        self._health.clock_figures = {
            "turns": figures.turns,
            "waits_for_the_backlog": figures.deferrals,
            "paced_for_tcp_s": round(figures.tcp_paced / 1e9, 3),
            "unexplained_arrivals": {"worst": figures.strays, "limit": 0},
        }
        if figures.strays:
            where = self._owners.get(figures.first_stray_pid, "the lab")
            self._health.clock_breach = (
                f"the virtual clock may have jumped past something in flight: {figures.strays} times "
                f"a packet or a message came that no turn had sent, first to {where} at "
                f"{self._clock.scenario(figures.first_stray_at / 1e9):.3f} s; run it with --clock real"
            )
        if figures.tcp_resent and figures.tcp_lag > _TOLERATED_TCP_LAG * figures.tcp_paced:
            slower = figures.tcp_lag / max(figures.tcp_paced + figures.tcp_lag, 1)
            self._health.clock_warning = (
                f"TCP resent data by the kernel's timers while the virtual clock ran {slower:.0%} slower "
                "than real time, so it resent that much too soon"
            )
