"""`routebench.Lab`."""

import os
import signal
import subprocess
import time
from dataclasses import astuple

import pytest

from routebench import InputError, InvalidMeasurementError, Lab, LabError, NotConvergedError
from routebench.analysis.replay import measure
from routebench.kernel.health import LIMITS
from routebench.record.layout import TIMELINE_FILE
from tests.kernel.labs import descendants, pids_named, processes, wait_for

BRISK = {"settings.eigrp": {"hello": "200ms", "hold": "1s"}, "quiet_window": "300ms"}
EIGRP = {"protocol": "eigrp", "overrides": BRISK}


@pytest.mark.parametrize(
    ("scenario", "options", "complaint"),
    [
        ("demo", {}, "one protocol.*--protocol rip"),
        ("line2", {"backend": "sim"}, "needs a kernel"),
        ("line2", {"overrides": {"duration": "5s"}}, "has no 'duration'"),
        ({"topology": "line2", "sweep": {"seed": [1, 2]}, "duration": "5s"}, {}, "cannot sweep"),
    ],
)
def test_what_a_live_lab_cannot_be_is_refused(scenario, options, complaint):
    with pytest.raises(InputError, match=complaint):
        Lab(scenario, **options)


@pytest.mark.kernel
def test_the_figures_are_those_of_the_whole_timeline(routebench_lab, tmp_path):
    lab = routebench_lab("ring4", out=tmp_path / "lab", **EIGRP)
    start = lab.wait_for_convergence()
    lab.cut("r1", "r2", silent=True)
    cut = lab.wait_for_convergence()
    assert lab.routes("r1") == {"r2": ["r4"], "r3": ["r4"], "r4": ["r4"]}
    lab.heal("r1-r2")
    healed = lab.wait_for_convergence()
    lab.fail("r2")
    with pytest.raises(NotConvergedError, match=r"within 0 s: r\d "):
        lab.wait_for_convergence(timeout=0)
    with pytest.raises(InputError, match="no running daemon"):
        lab.show("r2", "neighbors")
    failed = lab.wait_for_convergence()
    assert "r2" not in lab.routes("r1")
    lab.recover("r2")
    recovered = lab.wait_for_convergence()
    assert lab.routes("r1") == {"r2": ["r2"], "r3": ["r2", "r4"], "r4": ["r4"]}
    lab.__exit__()

    whole = measure(tmp_path / "lab" / TIMELINE_FILE)
    assert whole.status == "ok", whole.reason
    assert start.convergence_s == pytest.approx(whole.stabilization_s, abs=1e-6)
    for live, event in zip((cut, healed, failed, recovered), whole.events, strict=True):
        assert astuple(live) == pytest.approx((event.convergence_s, event.outage_s, event.loop_s), abs=1e-6)
    assert cut.outage_s > 0.5  # only the hold time can tell of a silent cut
    assert healed.convergence_s > 0


@pytest.mark.kernel
def test_commands_refusals_and_the_end():
    lab = Lab("line2", wait=False, **EIGRP)
    with pytest.raises(LabError, match="with Lab"):
        lab.routes("r1")
    with lab:
        done = lab.exec("r2", ["sh", "-c", 'ip -br address; echo "$0" >&2; exit 3', "$HOME; x"])
        assert (done.returncode, done.stderr) == (3, "$HOME; x\n")
        assert lab.loopbacks["r2"] in done.stdout
        assert lab.exec("r1", "no-such-program").returncode == 127
        with pytest.raises(subprocess.TimeoutExpired):
            lab.exec("r1", "sleep 600", timeout=1)
        wait_for(lambda: not pids_named("sleep", os.getpid()))
        for wrong, complaint in [
            (lambda: lab.cut("r1", "r9"), "r9"),
            (lambda: lab.recover("r1"), "cannot recover"),
            (lambda: lab.routes("R1"), "no router 'R1'"),
            (lambda: lab.show("r1", "weather"), "no topic"),
            (lambda: lab.apply(router="r1", do="stop", at="5s"), "at once"),
            (lambda: lab.wait_for_convergence(timeout="5s"), "number of seconds"),
        ]:
            with pytest.raises(InputError, match=complaint):
                wrong()
        with pytest.warns(UserWarning, match="changes nothing"):
            lab.heal("r1", "r2")
        lab.apply(link=["r1", "r2"], do="set", rate="1Mbit")
        assert "rate 1Mbit" in lab.exec("r1", "tc qdisc").stdout
        family = descendants(os.getpid())
    assert family and not set(family) & set(processes())
    with pytest.raises(LabError, match="closed"):
        lab.routes("r1")


@pytest.mark.kernel
def test_a_disturbed_or_failed_lab_gives_no_figure(routebench_lab):
    lab = routebench_lab("line2", wait=False, **EIGRP)
    (observer,) = pids_named("rb-observer", os.getpid())
    os.kill(observer, signal.SIGSTOP)
    time.sleep(LIMITS["observer_stall"].real_s * 1.5)  # the stall itself
    os.kill(observer, signal.SIGCONT)
    with pytest.raises(InvalidMeasurementError, match="observer stood still"):
        lab.wait_for_convergence(quiet=0)

    os.kill(pids_named("routerd", os.getpid())[-1], signal.SIGKILL)
    for _ in range(2):
        with pytest.raises(LabError, match=r"daemon of r\d died"):
            lab.wait_for_convergence()
    assert lab.exec("r1", "true").returncode == 0
