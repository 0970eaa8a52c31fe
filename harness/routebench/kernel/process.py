"""A lab's processes. The client starts this module; it imports little, since every run waits for it.

    launcher    stays outside; ends the lab when the harness ends, or on SIGTERM
      init      process 1 of the lab's pid namespace: when it ends, the kernel kills all the others
        lab     its network namespace is the fabric

Nothing has a name or a mount, so when these are gone so is every namespace, interface and rule.
"""

import os
import resource
import select
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from routebench.errors import LabError, RoutebenchError
from routebench.kernel.lab import Lab
from routebench.kernel.require import lacking
from routebench.kernel.sys import system, turns
from routebench.kernel.sys.child import pipe_to_parent
from routebench.kernel.sys.pipe import Pipe
from routerd.linux.sys import libc

_PROGRESS_EVERY_S = 0.05  # real


def _as_our_error(error: Exception, lab: Lab | None = None) -> RoutebenchError:
    if isinstance(error, RoutebenchError):
        return error
    reason = f"the lab stopped: {error if isinstance(error, OSError) else repr(error)}"
    if lab:
        lab.distrust(reason)
    with suppress(OSError):  # the log is on the disk that may be full
        traceback.print_exc()
    return LabError(reason)


def _attempt(lab: Lab, pipe: Pipe, work: Callable[[], Any]) -> Any:
    try:
        result = work()
    except Exception as error:
        pipe.send(("error", _as_our_error(error, lab)))
    else:
        pipe.send(("result", result))


def _run_meanwhile(lab: Lab, pipe: Pipe) -> LabError | None:
    """Until the client's next call. A live lab outlasts a daemon's death; that call then hears of it."""
    try:
        lab.wait(wake_on=pipe.fileno())
    except Exception as error:
        return LabError(str(_as_our_error(error, lab)))
    return None


def _serve(pipe: Pipe) -> None:
    libc.unshare(libc.CLONE_NEWNET)
    plan, folder, hosting = pipe.receive()
    calling = False
    told_at = 0.0

    def progress(t: float) -> None:
        nonlocal told_at
        # Outside a call nobody reads, and the pipe would fill.
        if calling and turns.real_time() - told_at >= _PROGRESS_EVERY_S:
            told_at = turns.real_time()
            pipe.send(("progress", t))

    try:
        lab = Lab(plan, folder, hosting, progress)
    except Exception as error:
        pipe.send(("error", _as_our_error(error)))
        return
    pipe.send(("result", None))
    running = False
    try:
        while True:
            calling = False
            trouble = _run_meanwhile(lab, pipe) if running else None
            method, arguments = pipe.receive()
            calling = True
            if method == "close":
                return
            if trouble:
                pipe.send(("error", trouble))
            elif method == "netns":
                _attempt(lab, pipe, partial(_lend_netns, lab, pipe, *arguments))
            else:
                _attempt(lab, pipe, partial(getattr(lab, method), *arguments))
            running = lab.running
    finally:
        lab.close()


def _lend_netns(lab: Lab, pipe: Pipe, router: str, station: bool) -> None:
    fd = lab.netns_fd(router, station)
    pipe.send(("descriptor", None))
    pipe.send_descriptor(fd)


def _lab(pipe: Pipe) -> None:
    with suppress(EOFError, ConnectionError):  # the harness is gone
        _serve(pipe)


def _init(pipe: Pipe, own_pids: bool) -> int:
    try:
        if own_pids:
            system.mount_own_proc()
    except OSError as error:
        pipe.send(("error", lacking("namespaces", error.strerror)))
        return 1
    lab = system.fork("rb-lab", partial(_lab, pipe))
    pipe.close()
    while True:
        pid, status = os.wait()  # orphans come here
        if pid == lab:
            code = os.waitstatus_to_exitcode(status)
            return code if code >= 0 else 128 - code


def _launch(harness: int, pipe: Pipe, own_pids: bool) -> int:
    libc.set_process_name(b"rb-launcher")
    # A pidfd follows the whole process, where PR_SET_PDEATHSIG would follow the thread that started this one.
    harness_ended = os.pidfd_open(harness)
    if os.getppid() != harness:
        return 1
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        system.become_privileged(libc.CLONE_NEWNS | (libc.CLONE_NEWPID if own_pids else 0))
    except OSError as error:
        pipe.send(("error", lacking("namespaces", error.strerror)))
        return 1
    init = system.fork("rb-init", partial(_init, pipe, own_pids))
    pipe.close()
    init_ended = os.pidfd_open(init)
    signal.signal(signal.SIGTERM, lambda *_: signal.pidfd_send_signal(init_ended, signal.SIGKILL))
    select.select([harness_ended, init_ended], [], [])
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.kill(init, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(init, 0)[1])  # by now every process of the lab is gone
    return code if code >= 0 else 128 - code


if __name__ == "__main__":
    os._exit(_launch(int(sys.argv[1]), pipe_to_parent(), sys.argv[2] == "own-pids"))
