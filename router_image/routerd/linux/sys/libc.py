"""The few system calls that Python 3.11 lacks."""

import ctypes
import os
import signal
import struct
import time

_libc = ctypes.CDLL(None, use_errno=True)
_timerfd_settime = _libc.timerfd_settime
_ITIMERSPEC = struct.Struct("4l")
_TFD_TIMER_ABSTIME = 1
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15
CLONE_NEWNET = 0x40000000


def _checked(result: int) -> int:
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))
    return result


def timerfd_create() -> int:
    return _checked(_libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_CLOEXEC | os.O_NONBLOCK))


def timerfd_set(fd: int, moment: float) -> None:
    """Fire once at `moment` of the monotonic clock, never before."""
    seconds, nanoseconds = divmod(int(moment * 1e9) + 1000, 10**9)
    _checked(_timerfd_settime(fd, _TFD_TIMER_ABSTIME, _ITIMERSPEC.pack(0, 0, seconds, nanoseconds), None))


def receive_many(fd: int, headers: "ctypes.Array[ctypes.c_char]", most: int) -> int:
    """recvmmsg(2). Returns how many datagrams it read, which is 0 on any error."""
    count: int = _libc.recvmmsg(fd, headers, most, 0, None)
    return max(count, 0)


def enter_network_namespace(fd: int) -> None:
    _checked(_libc.setns(fd, CLONE_NEWNET))


def die_with_parent() -> None:
    _checked(_libc.prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL), 0, 0, 0))


def set_process_name(name: bytes) -> None:
    _checked(_libc.prctl(_PR_SET_NAME, name, 0, 0, 0))
