"""One daemon's life: loaded ahead, released on time, stopped, killed, and watched throughout."""

import errno
import os
import time
from contextlib import suppress
from math import inf
from typing import Literal, assert_never

from routebench.errors import LabError
from routebench.kernel.clock import Clock
from routebench.kernel.health import Health
from routebench.kernel.network.fabric import Moment
from routebench.kernel.network.own import RTPROT_BOOT
from routebench.kernel.network.wiring import Node
from routebench.kernel.observe.observer import Observer
from routebench.kernel.observe.samples import Meter
from routebench.kernel.sys import rtnl
from routebench.model.own.node import FAMILIES
from routebench.model.plan import Plan, RouterAction, RouterEvent, RouterPlan
from routebench.routers.base import Daemon, PeriodicDaemon
from routebench.routers.peer.daemon import PeerDaemon
from routerd.linux.sys import netlink
from routerd.sections import is_switched_on

Phase = Literal["absent", "loading", "held", "running", "ending"]

_LOAD_WITHIN_S = 120.0
_END_WITHIN_S = 60.0


def _needs_new_daemon(action: RouterAction) -> bool:
    """Whether a daemon should be loaded ahead of it. A restart loads its own, once the old one has ended."""
    match action:
        case "start" | "recover":
            return True
        case "fail" | "stop" | "restart":
            return False
        case _:
            assert_never(action)


class Supervisor:
    def __init__(
        self,
        plan: Plan,
        router: RouterPlan,
        node: Node,
        daemon: Daemon,
        observer: Observer,
        clock: Clock,
        health: Health,
    ) -> None:
        self.name = router.name
        self.daemon = daemon
        self._console = daemon if isinstance(daemon, PeerDaemon) else None  # takes commands one by one
        bfd = any(is_switched_on(router.config, "bfd", interface) for interface in router.config.interfaces)
        isis = [port.name for port in router.ports] if plan.protocol in ("isis", "own") else []
        self.meter = Meter(router.name, node, daemon, bfd, isis)
        self.phase: Phase = "absent"
        self.failed = False
        self._families = FAMILIES if router.own else (plan.family,)
        # A router that starts again has the routes of its lab's commands again.
        self._lasting = (netlink.RTPROT_KERNEL, RTPROT_BOOT) if router.own else (netlink.RTPROT_KERNEL,)
        self._channel = node.channel
        self._observer = observer
        self._clock = clock
        self._health = health
        self._since = 0.0  # when the phase began
        self._wanted = False  # whether a daemon should be running
        self._announced = False  # whether the timeline says that one is
        self._due: float | None = None  # when the schedule wants the coming release
        self._stale_table = False
        self._releases = [router.start] + [
            event.at
            for event in plan.events
            if isinstance(event, RouterEvent)
            and event.target == router.name
            and _needs_new_daemon(event.action)
        ]

    @property
    def in_transition(self) -> bool:
        """Whether something waits on `advance`."""
        if self._console and self.phase == "running" and self._console.is_busy():
            return True
        return self._stale_table or self.phase == "ending" or (self._wanted and self.phase != "running")

    def is_started_by(self, action: RouterAction) -> bool:
        """Only `recover` starts a failed router, and only `start` any other."""
        return _needs_new_daemon(action) and (action == "recover") == self.failed

    def _enter(self, phase: Phase) -> None:
        self.phase, self._since = phase, time.monotonic()

    def load(self) -> None:
        self._enter("loading")
        self.daemon.load()

    def next_release(self, now: float) -> float:
        return min((release for release in self._releases if release >= now), default=inf)

    def load_ahead(self, now: float, until: float) -> None:
        """Not sooner, since loading takes CPU from the routers that are converging on the failure."""
        if self.phase == "absent" and self.next_release(now) <= until:
            self.load()

    def start(self, due: float | None) -> None:
        if not self.failed and not self._wanted:
            self._wanted, self._due = True, due
            if self.phase == "held":
                self._release()

    def stop(self, moment: Moment, restart: bool) -> None:
        if not self._wanted:
            if restart:
                self.start(None)
            return
        if not restart:
            self._wanted = self._announced = False
            self._observer.mark_router(moment, self.name, "stopped")
        if self.phase == "running":
            self.daemon.stop(restart)
            self.meter.update()
            self._enter("ending")

    def fail(self, moment: Moment) -> None:
        self._observer.mark_router(moment, self.name, "failed")
        self.failed = self._stale_table = True
        self._wanted = self._announced = False
        if self.phase != "absent":
            self.kill()

    def recover(self, moment: Moment, due: float | None) -> None:
        if self.failed:
            self.failed = False
            if self.phase != "held":
                self._observer.mark_router(moment, self.name, "stopped")
            self.start(due)

    def restart_periods(self) -> None:
        assert isinstance(self.daemon, PeriodicDaemon)
        if self.phase == "running":
            self.daemon.restart_periods()

    def kill(self) -> None:
        self.meter.stop()
        self.daemon.kill()
        self._enter("ending")

    def prepare_release(self) -> None:
        """Reads /proc, which must not come between one router's release and the next."""
        if self.phase == "held":
            self.meter.start()

    def _release(self) -> None:
        moment = Moment.now()
        self.daemon.release(self._clock.epoch)
        self._enter("running")
        if not self._announced:
            self._announced = True
            self._observer.mark_router(moment, self.name, "running")
        if self._due is not None:
            self._health.measure("event_lateness", moment.before - self._due)
            self._due = None

    def check_alive(self) -> None:
        match self.phase:
            case "loading" | "held" | "running":
                if not self.daemon.is_alive():
                    self._die("died")
            case "absent" | "ending":
                pass
            case _:
                assert_never(self.phase)

    def check_answering(self) -> None:
        """A daemon that hangs leaves its routes standing, and would pass for one with nothing to say."""
        if self.phase == "running" and not self.daemon.answers():
            self._die("died or stopped answering")

    def advance(self) -> None:
        """Take the next steps that need no waiting. Raises `LabError` if the daemon died unasked."""
        if self.phase == "ending":
            self._await_end()
        self.check_alive()
        if self._stale_table and self.phase != "ending":
            self._empty_table()
        if self.phase == "absent" and self._wanted:
            self.load()
        if self.phase == "loading":
            if self.daemon.is_loaded():
                self._enter("held")
                self._keep_to_our_cores()
            elif time.monotonic() - self._since > _LOAD_WITHIN_S:
                self._die(f"did not load within {_LOAD_WITHIN_S:g} s")
        if self.phase == "held" and self._wanted:
            self.prepare_release()
            self._release()

    def _keep_to_our_cores(self) -> None:
        """The lab may have given one to the traffic, and a container does not inherit that."""
        for pid in self.daemon.pids():
            with suppress(OSError):
                os.sched_setaffinity(pid, os.sched_getaffinity(0))

    def _await_end(self) -> None:
        self.meter.update()
        if not self.daemon.is_alive():
            self.meter.stop()
            self._enter("absent")
        elif time.monotonic() - self._since > _END_WITHIN_S:
            self._die(f"did not stop within {_END_WITHIN_S:g} s")

    def _die(self, how: str) -> None:
        words = self.daemon.last_words().strip()
        self.kill()
        if self._announced:
            self._observer.mark_router(Moment.now(), self.name, "stopped")
        self._wanted = self._announced = False
        raise LabError(f"the daemon of {self.name} {how}" + (f": {words}" if words else ", and left no word"))

    def _empty_table(self) -> None:
        self._stale_table = False
        dumped = (each for family in self._families for each in self._channel.routes(family))
        routes = [each for each in dumped if each.table == netlink.RT_TABLE_MAIN]
        requests = [rtnl.delete_nexthop(body) for body in self._channel.nexthops()]
        requests += [
            rtnl.delete_route(route)
            for route in routes
            if route.protocol not in self._lasting and not route.nexthop_id
        ]
        # A group goes with its last member, so it may be gone by its turn.
        self._channel.submit(requests, f"empty the table of {self.name}", tolerate=(errno.ENOENT,))
