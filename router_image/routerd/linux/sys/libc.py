"""The system calls that Python 3.11 lacks, for routerd and the harness alike. They raise `OSError`."""

import ctypes
import os
import signal
import struct
import time

_libc = ctypes.CDLL(None, use_errno=True)
_timerfd_settime = _libc.timerfd_settime
_ITIMERSPEC = struct.Struct("4l")
_TFD_TIMER_ABSTIME = 1
_PR_SET_PDEATHSIG, _PR_SET_NAME, _PR_SET_SECCOMP, _PR_SET_TIMERSLACK = 1, 15, 22, 29
_SECCOMP_MODE_FILTER = 2
_SECCOMP_INSTRUCTION_SIZE = 8
CLONE_NEWNS, CLONE_NEWUSER, CLONE_NEWPID, CLONE_NEWNET = 0x20000, 0x10000000, 0x20000000, 0x40000000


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


def mount(source: bytes | None, target: str, kind: bytes | None, flags: int) -> None:
    _checked(_libc.mount(source, target.encode(), kind, ctypes.c_ulong(flags), None), f"mount {target}")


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
