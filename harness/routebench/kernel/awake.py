"""Keeps the cores from halting, with work that gives way to everything else. See docs/backends.md."""

import fcntl
import os
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from routebench.kernel.sys.child import Child
from routebench.kernel.sys.pipe import Pipe


def keep_cores_awake(cleanup: ExitStack) -> None:
    for core in sorted(os.sched_getaffinity(0)):
        idler = Child("idler", partial(_idle, core))
        cleanup.callback(idler.close)
        idler.ask()


def _give_way() -> None:
    """Where sessions are scheduled as groups, it is the group's share that counts."""
    while True:
        try:
            with suppress(FileNotFoundError):
                Path("/proc/self/autogroup").write_text("19")
            break
        except BlockingIOError:  # an ordinary user may do that ten times a second
            time.sleep(0.05)
    # Only root may clear the flag, which every `Child` has.
    os.sched_setscheduler(0, os.SCHED_IDLE | os.SCHED_RESET_ON_FORK, os.sched_param(0))


def _idle(core: int, lab: Pipe) -> None:
    os.sched_setaffinity(0, [core])
    _give_way()
    lab.send(lab.receive())
    with suppress(OSError):  # labs side by side take turns, so that a core has one idler
        fcntl.flock(os.open(f"/sys/devices/system/cpu/cpu{core}/topology", os.O_RDONLY), fcntl.LOCK_EX)
    while True:
        os.sched_yield()
