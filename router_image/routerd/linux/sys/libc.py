"""The system calls that Python 3.11 lacks, for routerd and the harness alike. They raise `OSError`."""

import ctypes
import errno
import os
import signal
import struct
import time

_libc = ctypes.CDLL(None, use_errno=True)
_timerfd_settime = _libc.timerfd_settime
_ITIMERSPEC = struct.Struct("4l")
_TFD_TIMER_ABSTIME = 1
_PR_SET_PDEATHSIG, _PR_SET_NAME, _PR_SET_SECCOMP, _PR_SET_TIMERSLACK = 1, 15, 22, 29
_PR_CAPBSET_DROP, _PR_SET_NO_NEW_PRIVS = 24, 38
_MOUNT_SETATTR, _AT_FDCWD, _AT_RECURSIVE, _MOUNT_ATTR_RDONLY, _MNT_DETACH = 442, -100, 0x8000, 1, 2
_SECCOMP_MODE_FILTER = 2
_SECCOMP_INSTRUCTION_SIZE = 8
CLONE_NEWNS, CLONE_NEWUSER, CLONE_NEWPID, CLONE_NEWNET = 0x20000, 0x10000000, 0x20000000, 0x40000000
CLONE_NEWUTS = 0x4000000


def _checked(result: int, call: str = "") -> int:
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, f"{call}: {os.strerror(number)}" if call else os.strerror(number))
    return result


def timerfd_create() -> int:
    return _checked(_libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_CLOEXEC | os.O_NONBLOCK))


def timerfd_set(fd: int, moment: float) -> None:
    """Fire once at `moment` of the monotonic clock, never before."""
    seconds, nanoseconds = divmod(int(moment * 1e9) + 1000, 10**9)
    _checked(_timerfd_settime(fd, _TFD_TIMER_ABSTIME, _ITIMERSPEC.pack(0, 0, seconds, nanoseconds), None))


def timerfd_repeat(fd: int, first: float, period: float) -> None:
    """Fire at `first` of the monotonic clock, and then every `period`."""
    times = _ITIMERSPEC.pack(*divmod(round(period * 1e9), 10**9), *divmod(round(first * 1e9), 10**9))
    _checked(_timerfd_settime(fd, _TFD_TIMER_ABSTIME, times, None))


def syscall(number: int, *arguments: "int | bytes | ctypes.Array[ctypes.c_char]") -> int:
    """For a call that the C library does not wrap."""
    words = [ctypes.c_long(each) if isinstance(each, int) else each for each in arguments]
    return _checked(_libc.syscall(ctypes.c_long(number), *words))


def receive_many(fd: int, headers: "ctypes.Array[ctypes.c_char]", most: int) -> int:
    """recvmmsg(2). Returns how many datagrams it read, which is 0 on any error."""
    count: int = _libc.recvmmsg(fd, headers, most, 0, None)
    return max(count, 0)


def unshare(flags: int) -> None:
    _checked(_libc.unshare(flags), "unshare")


def mount(source: bytes | None, target: str, kind: bytes | None, flags: int, options: bytes = b"") -> None:
    result = _libc.mount(source, os.fsencode(target), kind, ctypes.c_ulong(flags), options or None)
    _checked(result, f"mount {target}")


def make_read_only(target: str, recursive: bool = True) -> None:
    """mount_setattr(2), from Linux 5.12."""
    attributes = struct.pack("4Q", _MOUNT_ATTR_RDONLY, 0, 0, 0)
    flags = _AT_RECURSIVE if recursive else 0
    syscall(_MOUNT_SETATTR, _AT_FDCWD, os.fsencode(target), flags, attributes, len(attributes))


def unmount(target: str) -> None:
    _checked(_libc.umount2(os.fsencode(target), _MNT_DETACH), "umount")


def change_root(mount_point: str) -> None:
    """Make it the root of this mount namespace, and drop the old root."""
    os.chdir(mount_point)
    _checked(_libc.pivot_root(b".", b"."), "pivot_root")
    unmount(".")
    os.chdir("/")


def limit_capabilities(kept: frozenset[int]) -> None:
    """Root's programs get no others from here on."""
    for capability in set(range(64)) - kept:
        result = _libc.prctl(_PR_CAPBSET_DROP, ctypes.c_ulong(capability), 0, 0, 0)
        if ctypes.get_errno() != errno.EINVAL:  # this kernel has no such capability
            _checked(result, "drop a capability")
    _checked(_libc.prctl(_PR_SET_NO_NEW_PRIVS, *map(ctypes.c_ulong, (1, 0, 0, 0))))


def enter_namespace(fd: int) -> None:
    """Of whatever kind the descriptor is."""
    _checked(_libc.setns(fd, 0))


def enter_network_namespace(fd: int) -> None:
    _checked(_libc.setns(fd, CLONE_NEWNET), "setns")


def die_with_parent(by: signal.Signals = signal.SIGKILL) -> None:
    """Only for a child of a main thread: the signal comes when the thread that forked ends."""
    _checked(_libc.prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(by), 0, 0, 0))


def set_process_name(name: bytes) -> None:
    _checked(_libc.prctl(_PR_SET_NAME, name, 0, 0, 0))


def set_timer_slack(nanoseconds: int) -> None:
    _checked(_libc.prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(nanoseconds), 0, 0, 0))


def add_seccomp_filter(instructions: bytes) -> None:
    code = ctypes.create_string_buffer(instructions)
    program = struct.pack("HP", len(instructions) // _SECCOMP_INSTRUCTION_SIZE, ctypes.addressof(code))
    _checked(_libc.prctl(_PR_SET_SECCOMP, ctypes.c_ulong(_SECCOMP_MODE_FILTER), program, 0, 0))
