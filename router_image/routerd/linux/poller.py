"""Waits for descriptors and one deadline."""

import os
import select
from collections.abc import Callable
from math import inf

from routerd.linux.sys import libc

_REAL_TIME = (os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(1))
_ORDINARY = (os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))


class Poller:
    """The deadline is a timerfd's: epoll's own timeout is rounded up to 1 ms, and may slip by 0.1% more."""

    def __init__(self) -> None:
        self._epoll = select.epoll()
        self._callbacks: dict[int, Callable[[], object]] = {}
        self._timer = libc.timerfd_create()
        self._armed = inf
        self._hurried: int | None = None
        self._epoll.register(self._timer, select.EPOLLIN | select.EPOLLET)

    def watch(self, fd: int, callback: Callable[[], object], events: int = select.EPOLLIN) -> None:
        self._epoll.register(fd, events)
        self._callbacks[fd] = callback

    def unwatch(self, fd: int) -> None:
        self._epoll.unregister(fd)
        del self._callbacks[fd]

    def hurry(self, fd: int) -> None:
        """Wake quickly for this descriptor: sleep at real-time priority, where that is allowed, and keep
        that priority only for its callback."""
        if os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_OTHER:  # else its owner has chosen
            self._hurried = fd

    def wait(self, deadline: float) -> None:
        """Run the callbacks of what becomes ready by `deadline`, on the monotonic clock."""
        if deadline != self._armed and deadline != inf:
            libc.timerfd_set(self._timer, deadline)
            self._armed = deadline
        self._dispatch(self._epoll.poll(-1, 128) if self._hurried is None else self._sleep_alert())

    def _sleep_alert(self) -> list[tuple[int, int]]:
        try:
            os.sched_setscheduler(0, *_REAL_TIME)
        except PermissionError:
            self._hurried = None
            return []
        try:
            events = dict(self._epoll.poll(-1, 128))
            if self._hurried in events:
                self._dispatch([(self._hurried, events.pop(self._hurried))])
            return list(events.items())
        finally:
            os.sched_setscheduler(0, *_ORDINARY)

    def poll(self) -> bool:
        """Run the callbacks of what is ready now, and say whether there were any."""
        return self._dispatch(self._epoll.poll(0, 128))

    def _dispatch(self, events: list[tuple[int, int]]) -> bool:
        busy = False
        for fd, _ in events:
            if fd == self._timer:
                self._armed = inf
            elif callback := self._callbacks.get(fd):  # an earlier callback may have closed it
                callback()
                busy = True
        return busy
