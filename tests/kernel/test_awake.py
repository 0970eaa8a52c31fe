import os
from pathlib import Path

import pytest

from routebench.analysis.replay import measure
from routebench.errors import InputError
from routebench.record.layout import TIMELINE_FILE
from tests.kernel.labs import descendants, live, make_plan, pids_named, wait_for
from tests.ordinary_user import run_unprivileged

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("awake", [True, False])
def test_each_core_has_an_idler_that_gives_way_and_ends_with_the_lab(awake, tmp_path):
    with live({"topology": "line2", "keep_awake": awake}, tmp_path) as lab:
        idlers = pids_named("rb-idler", lab.launcher.pid)
        cores = sorted(core for pid in idlers for core in os.sched_getaffinity(pid))
        assert cores == (sorted(os.sched_getaffinity(0)) if awake else [])
        for pid in idlers:
            assert os.sched_getscheduler(pid) & ~os.SCHED_RESET_ON_FORK == os.SCHED_IDLE
            group = Path(f"/proc/{pid}/autogroup")
            assert not group.exists() or group.read_text().split()[-1] == "19"
        wait_for(lambda: lab.pings("r1", "r2"))
    assert not set(idlers) & set(descendants(1))


def test_it_needs_no_root():
    with run_unprivileged(make_plan({"topology": "line2", "keep_awake": True, "duration": "1s"})) as folder:
        metrics = measure(folder / TIMELINE_FILE)
    assert metrics.status != "failed", metrics.reason


def test_the_simulator_refuses_it():
    with pytest.raises(InputError, match="remove keep_awake"):
        make_plan({"topology": "line2", "keep_awake": True}, backend="sim")
