"""One lab, by `run_sweep` in a fork of the soak, and its fault."""

import errno
import os
import signal
import stat
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Literal, NamedTuple

from routebench.errors import PrerequisiteError
from routebench.kernel.sys import system
from routebench.run.sweep import run_sweep
from tests.kernel.labs import descendants
from tests.soak import answer

VICTIMS = ("harness", "router", "observer", "lab", "launcher", "worker")
_NAMES = {"router": "routerd", "observer": "rb-observer", "lab": "rb-lab", "launcher": "rb-launcher"}
_NAMES["worker"] = "harness"  # the harness's fork for the run
_POLL_S = 0.02
_ENDS_WITHIN_S = 300.0


class Moment(NamedTuple):
    after_s: float
    since: Literal["the start", "loading"]


@dataclass
class Trial:
    struck: bool = False
    status: str = ""
    wall_s: float = 0.0
    wrong: list[str] = field(default_factory=list)


def _harness(plans, out, if_present):
    os.umask(0)  # so that it is the harness that closes its folders
    try:
        run_sweep(plans, out, if_present=if_present)
    except PrerequisiteError as error:
        if os.strerror(errno.ENOSPC) not in str(error):
            raise
        return errno.ENOSPC
    return 0


def _named(family, name):
    return sorted(pid for pid, facts in family.items() if facts[0] == name)


def _strike(fault, harness, family, filler, rng):
    """False while there is nothing to strike yet."""
    if fault == "disk":
        with suppress(OSError):
            filler.write_bytes(bytes(1 << 20))
        return True
    victims = [harness] if fault == "harness" else _named(family, _NAMES[fault])
    with suppress(ProcessLookupError):
        if victims:
            os.kill(rng.choice(victims), signal.SIGKILL)
            return True
    return False


def _untidy(out, ended_in_order):
    """Only a resumed sweep can clear the drafts of a harness that was killed."""
    folders = [path for path in (out, out / "runs", *out.glob("runs/*")) if path.is_dir()]
    wrong = [f"{path} is open to others" for path in folders if stat.S_IMODE(path.stat().st_mode) & 0o077]
    strays = [
        path for path in out.rglob("*") if path.is_socket() or (ended_in_order and path.suffix == ".draft")
    ]
    return wrong + [f"left {path}" for path in strays]


def run(plans, out, sandbox, fault, moment, rng, if_present="refuse"):
    """The fault strikes at its moment, or as soon after as it can."""
    trial, began, struck_at = Trial(), time.monotonic(), inf
    not_yet_running = began  # the routers are released only after this
    harness = system.fork("harness", partial(_harness, plans, out, if_present))
    loaded = False
    while not (ended := os.waitpid(harness, os.WNOHANG))[0]:
        now = time.monotonic()
        family = descendants(harness)
        sandbox.follow_namespaces(family)
        loaded = loaded or len(_named(family, "routerd")) == len(answer.ROUTERS)
        not_yet_running = not_yet_running if loaded else now
        origin = began if moment.since == "the start" else not_yet_running if loaded else inf
        due = fault != "none" and not trial.struck and now >= origin + moment.after_s
        if due and _strike(fault, harness, family, out.parent / "filler", rng):
            trial.struck, struck_at = True, time.monotonic()
        if now > began + _ENDS_WITHIN_S:
            trial.wrong.append("the harness hung")
            os.kill(harness, signal.SIGKILL)
        time.sleep(_POLL_S)
    trial.wall_s = time.monotonic() - began
    code = os.waitstatus_to_exitcode(ended[1])
    if code and not (trial.struck and code == {"harness": -signal.SIGKILL, "disk": errno.ENOSPC}.get(fault)):
        trial.wrong.append(f"the harness ended with {code}")
    trial.wrong += sandbox.leftovers()
    trial.status, wrong = answer.judge(out)
    trial.wrong += wrong + _untidy(out, ended_in_order=code >= 0)
    # The run's own process outlives the harness for a moment, and may finish.
    if trial.status == "ok" and fault != "harness" and struck_at < not_yet_running + answer.DURATION_S:
        trial.wrong.append("ok, though struck before its end")
    if not code and trial.status == "none":
        trial.wrong.append("the harness ended well without a result")
    return trial
