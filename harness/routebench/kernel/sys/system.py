"""Namespaces, forks, scheduling and timers, on top of routerd.linux.sys.libc."""

import fcntl
import os
import platform
import struct
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from routebench.kernel.sys import turns
from routerd.linux.sys import libc

_MS_NOSUID_NODEV_NOEXEC, _MS_REC, _MS_SLAVE = 0xE, 0x4000, 0x80000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}.get(platform.machine())
_SCHED_FLAG_RESET_ON_FORK = 1
_SHORTEST_SLICE_NS = 100_000
_HIGHEST_NICE_PRIORITY = -20


def become_privileged(flags: int) -> bool:
    """Enter new namespaces. True if it took a user namespace, in which this process is then root."""
    try:
        libc.unshare(flags)
    except PermissionError:
        user, group = os.geteuid(), os.getegid()
        libc.unshare(flags | libc.CLONE_NEWUSER)
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
        return True
    return False


def mount_own_proc() -> None:
    """Give this process mounts that the host never sees, with a /proc that shows its pid namespace."""
    libc.unshare(libc.CLONE_NEWNS)
    libc.mount(None, "/", None, _MS_REC | _MS_SLAVE)
    libc.mount(b"proc", "/proc", b"proc", _MS_NOSUID_NODEV_NOEXEC)


def current_netns() -> int:
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextmanager
def inside(netns_fd: int) -> Iterator[None]:
    """Sockets, /proc/sys/net and children of this thread belong to that network namespace meanwhile."""
    home = current_netns()
    try:
        libc.enter_network_namespace(netns_fd)
        yield
    finally:
        libc.enter_network_namespace(home)
        os.close(home)


def new_netns() -> int:
    """An anonymous network namespace: it lasts as long as the descriptor, or a process or socket in it."""
    home = current_netns()
    try:
        libc.unshare(libc.CLONE_NEWNET)
        return current_netns()
    finally:
        libc.enter_network_namespace(home)
        os.close(home)


def fork(name: str, work: Callable[[], int | None], keep: Iterable[int] | None = None) -> int:
    """Run `work` in a child that dies with this process. With `keep`, its other descriptors are closed."""
    if pid := os.fork():
        return pid
    status = 1
    try:
        libc.die_with_parent()
        libc.set_process_name(name.encode())
        if keep is not None:
            first = 3
            for fd in [*sorted(keep), os.sysconf("SC_OPEN_MAX")]:
                os.closerange(first, fd)
                first = fd + 1
        status = work() or 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _ask_for_slice(nanoseconds: int) -> bool:
    """From Linux 6.12 a task with a shorter slice preempts the others as it wakes. It takes no privilege."""
    if _SCHED_SETATTR is None:
        return False
    nice = os.getpriority(os.PRIO_PROCESS, 0)
    attributes = struct.pack(
        "=IIQiIQQQ", 48, os.SCHED_OTHER, _SCHED_FLAG_RESET_ON_FORK, nice, 0, nanoseconds, 0, 0
    )
    try:
        libc.syscall(_SCHED_SETATTR, 0, attributes, 0)
    except OSError:
        return False
    return True


def raise_priority(level: int, pid: int = 0) -> bool:
    """Real-time scheduling, which children do not inherit. False where it is not allowed."""
    try:
        os.sched_setscheduler(pid, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(level))
    except PermissionError:
        return False
    return True


def wake_promptly(level: int) -> bool:
    """The best that this thread can get; True if that is real-time scheduling."""
    realtime = raise_priority(level)
    if not realtime:
        _ask_for_slice(_SHORTEST_SLICE_NS)
    return realtime


def wake_on_time() -> None:
    """For a process that keeps time, whether or not it is given real-time priority as well."""
    libc.set_timer_slack(1)
    _ask_for_slice(_SHORTEST_SLICE_NS)


def give_most_cpu(pid: int) -> None:
    """The most CPU that a process can get short of real time, as far as this user may give it."""
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, pid, _HIGHEST_NICE_PRIORITY)
        with suppress(OSError):  # where sessions are scheduled as groups, it is the group's share that counts
            Path(f"/proc/{pid}/autogroup").write_text(str(_HIGHEST_NICE_PRIORITY))


def claim_core() -> int | None:
    """A core that no other lab has claimed, and never the first. The claim ends with this process."""
    for core in sorted(os.sched_getaffinity(0))[:0:-1]:
        with suppress(OSError):
            fd = os.open(f"/sys/devices/system/cpu/cpu{core}", os.O_RDONLY)
            try:
                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return core
            except OSError:
                os.close(fd)
    return None


@contextmanager
def urgently(level: int) -> Iterator[None]:
    realtime = wake_promptly(level)
    try:
        yield
    finally:
        if realtime:
            os.sched_setscheduler(0, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))


def periodic_timer(first: float, period: float) -> int:
    """A timerfd on `time.monotonic`. Reading it gives the number of expiries, as 8 bytes."""
    fd = libc.timerfd_create()
    libc.timerfd_repeat(fd, first, period)
    return fd


def cpu_seconds(pid: int) -> float:
    """Of all its threads, to the nanosecond: clock_getcpuclockid(3). Raises OSError if it is gone."""
    if turns.is_on_virtual_clock():
        return turns.charged_cpu_seconds(pid)
    return time.clock_gettime(~pid << 3 | 2)


def has_ended(pid: int) -> bool:
    """Whether only its exit status is left. Raises OSError once that is gone too."""
    return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[0] in (b"Z", b"X")
