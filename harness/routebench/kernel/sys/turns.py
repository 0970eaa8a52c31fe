"""This process's calls to the virtual clock's library (virtual/library/). Off that clock they do nothing."""

import ctypes
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# As in messages.h.
CHANNEL_FD, LIBRARY_FD, EBPF_TIME_FD = 1000, 1001, 1002
_CPU_TIME, _THREAD_COUNT = 6, 7
_IS_WITNESS, _HEARS_KERNEL = 2, 4

_library: Any = None  # once this process has joined; its forks join too


def schedule(channel: int, figures: ctypes.Structure, time_for_ebpf: ctypes.c_int64 | None) -> None:
    """Be the scheduler, for as long as any thread is on the clock."""
    published = None if time_for_ebpf is None else ctypes.byref(time_for_ebpf)
    ctypes.CDLL(None).virtual_clock_schedule(channel, ctypes.byref(figures), published)


def join(channel: int) -> None:
    """From here on this process reads the virtual time, and runs only in its turns, which take none."""
    global _library
    _library = ctypes.CDLL(None)
    _library.virtual_clock_ask.restype = _library.virtual_clock_real_time.restype = ctypes.c_int64
    _library.virtual_clock_join(channel)


def is_on_virtual_clock() -> bool:
    return _library is not None


def real_time() -> float:
    """The real monotonic clock, for budgets of work."""
    return float(_library.virtual_clock_real_time()) / 1e9 if _library else time.monotonic()


def charged_cpu_seconds(pid: int) -> float:
    """Without what taking turns has cost it. Raises OSError if it is gone."""
    nanoseconds: int = _library.virtual_clock_ask(_CPU_TIME, ctypes.c_int64(pid))
    if nanoseconds < 0:
        raise ProcessLookupError(pid)
    return nanoseconds / 1e9


def threads_on_clock(pid: int) -> int:
    return int(_library.virtual_clock_ask(_THREAD_COUNT, ctypes.c_int64(pid)))


def become_witness() -> None:
    """Run as soon as a descriptor is ready, and read the time at which it became so."""
    if _library:
        _library.virtual_clock_add_flag(_IS_WITNESS)


def expect_kernel_frames() -> None:
    """For a process that hears whole links: the kernel's own frames, such as MLD's, come at any time."""
    if _library:
        _library.virtual_clock_add_flag(_HEARS_KERNEL)


def stand_still(real_s: float) -> None:
    """Give the kernel's workers real time in which no virtual time passes."""
    _library.virtual_clock_stand_still(ctypes.c_int64(round(real_s * 1e9)))


@contextmanager
def children_outside() -> Iterator[None]:
    """Processes forked meanwhile keep the real clock."""
    _library.virtual_clock_keep_children_outside(1)
    try:
        yield
    finally:
        _library.virtual_clock_keep_children_outside(0)
