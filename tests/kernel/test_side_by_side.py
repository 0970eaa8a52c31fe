"""More labs than cores do not start, and so converge, at the same moment."""

import os
from contextlib import closing

import pytest

from routebench.run.load import estimate_seconds, head_start_s
from routebench.run.workers import LocalWorkers
from tests.kernel.labs import make_plan

pytestmark = pytest.mark.kernel

CORES = len(os.sched_getaffinity(0))


@pytest.mark.parametrize("speedup", [1, 4])
def test_a_crowded_lab_gets_a_head_start(speedup, tmp_path):
    plan = make_plan({"topology": "line5"}, speedup=speedup)
    with closing(LocalWorkers(CORES + 1)) as workers:
        workers.submit(plan, tmp_path / "first")
        assert not workers.has_room()
        while not workers.has_room():
            assert workers.collect(0.05) == []
        assert workers.progress() * plan.duration / speedup >= head_start_s(plan, CORES + 1) > 0


def test_labs_that_have_a_core_each_start_together():
    plan = make_plan({"topology": "line5"})
    assert head_start_s(plan, CORES) == 0
    alone = estimate_seconds([plan], 1)
    assert estimate_seconds([plan] * CORES, CORES) == alone
    assert estimate_seconds([plan] * (CORES + 1), CORES + 1) > alone
