"""Delay and jitter, by whichever mechanism this kernel allows."""

import os
import re
import signal
import time
from statistics import median

import pytest

from routebench.kernel.features import missing_features
from tests.kernel.labs import BRISK_RIP, live, pids_named, wait_for
from tests.kernel.links import assert_binomial, delivered, exchange, lan, pair

pytestmark = pytest.mark.kernel


def round_trips_ms(lab, source, target, count=5):
    output = lab.output(source, "ping", "-n", f"-c{count}", "-i0.01", "-W2", lab.address(target, source))
    assert "DUP" not in output
    return sorted(float(time) for time in re.findall(r"time=([\d.]+)", output))


def assert_round_trip(lab, source, target, ms):
    assert ms - 0.1 <= round_trips_ms(lab, source, target)[0] < ms + 2


def test_each_direction_has_its_delay_in_scenario_time_and_the_manifest_says_how(tmp_path):
    with live(pair("ipv6", delay={"a": "40ms", "b": "20ms"}), tmp_path, daemons=False, speedup=2) as lab:
        assert_round_trip(lab, "a", "b", 30)
        lab.do(link=["a", "b"], do="down")
        lab.do(link=["a", "b"], do="up")
        lab.do(link=["a", "b"], do="set", delay="10ms")
        assert_round_trip(lab, "a", "b", 10)
        assert lab.outcome().mechanisms["delay"] == ("relay" if "netem" in missing_features() else "netem")


@pytest.mark.parametrize("scenario", [pair(), lan()], ids=["pair", "lan"])
def test_a_link_that_had_no_delay_takes_one_and_keeps_its_faults(scenario, tmp_path):
    with live(scenario, tmp_path, daemons=False) as lab:
        ends = list(lab.plan.router)
        lab.do(link=ends, do="set", delay={"a": "15ms"})
        assert_round_trip(lab, "a", "b", 15)
        assert_round_trip(lab, ends[-1], "a", 15)
        lab.do(link=ends, do="set", loss="30%")
        assert_binomial(delivered(lab, "a", "b", 300), 300, 0.7)
        lab.do(link=ends, do="blackhole")
        assert delivered(lab, "a", "b") == 0


def test_jitter_spreads_the_delay_evenly_and_keeps_the_order(tmp_path):
    link = {"delay": {"a": "5ms"}, "jitter": {"a": "4ms"}}
    with live(pair(**link), tmp_path, daemons=False) as lab:
        times = round_trips_ms(lab, "a", "b", 100)
        (arrivals,) = exchange(lab, "b", lab.address("b", "a"), ("a", 4, 300, 5000))
    assert 0.9 < times[0] < 2.5
    assert median(times) == pytest.approx(5, abs=2)
    assert times[-5] > 7.5
    assert [number for number, *_ in arrivals] == list(range(300))


@pytest.mark.parametrize("scenario", [pair(delay="5ms"), lan(delay="5ms")], ids=["pair", "lan"])
def test_frames_take_the_way_that_netem_would_lie_on(scenario, tmp_path, monkeypatch):
    """With a plain queue in netem's place, so that a kernel without netem tries all the rest."""
    (tmp_path / "sitecustomize.py").write_text(
        "from routebench.kernel.network import shaping as s\n"
        "s.netem = lambda index, *_: s.qdisc(index, 1 << 16, s.ROOT, 'pfifo', bytes([100, 0, 0, 0]))\n"
    )
    missing_features()  # cached, as it is without the stand-in
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path))
        with live(scenario, tmp_path, daemons=False) as lab:
            assert lab.outcome().mechanisms["delay"] == "netem"
            assert round_trips_ms(lab, "a", "b")
            lab.do(link=list(lab.plan.router), do="blackhole")
            assert delivered(lab, "a", "b") == 0


def test_a_relay_that_falls_behind_makes_the_run_invalid(tmp_path):
    if "netem" not in missing_features():
        pytest.skip("this kernel has netem, and so the lab has no relay")
    probes = [{"from": "a", "to": "b"}]
    with live(pair(delay="5ms") | {"settings": BRISK_RIP, "probes": probes}, tmp_path) as lab:
        wait_for(lambda: lab.pings("a", "b"))
        (relay,) = pids_named("rb-relay", lab.launcher.pid)
        os.kill(relay, signal.SIGSTOP)
        time.sleep(0.6)
        os.kill(relay, signal.SIGCONT)
        lab.wait(lab.now() + 0.1)
        assert "the relay held a frame" in lab.metrics().reason
