"""FRR and BIRD through whole runs and each kind of event."""

import json

import pytest

from routebench.analysis.replay import measure
from routebench.record.layout import TIMELINE_FILE
from tests.interop.labs import BIRD_LSA_INTERVAL, apply, eventually, plan_of, running, tables, wrong_loopbacks
from tests.ordinary_user import run_unprivileged
from tests.runs import run_scenario
from tests.support import require_command

pytestmark = pytest.mark.kernel


@pytest.fixture(autouse=True)
def installed():
    require_command("zebra")
    require_command("bird")


def test_odd_names_stay_text_and_keys_stay_out_of_the_results(tmp_path):
    names, secret = ['a"; exit $(id)', "b {} #!\\", "ţară/../c"], "open;sesame"
    scenario = {
        "topology": {"routers": names, "links": [{"ends": names}]},
        "routers": {names[0]: {"impl": "frr"}, names[1]: {"impl": "bird"}},
        "protocol": "rip",
        "family": "ipv4",
        "profile": "fast",
        "settings": {"rip": {"keys": [{"algorithm": "md5", "secret": secret}]}},
        "duration": "10s",
    }
    folder = tmp_path / ("a long 'folder' $name " * 5)
    folder.mkdir()
    [record] = run_scenario(scenario, folder)
    loopbacks, routes = record.routes["loopbacks"], record.routes["routes"]
    assert all(routes[near][loopbacks[far]] == [far] for near in names for far in names if near != far)
    assert "5s instead of 2s" in json.dumps(record.manifest)
    assert {"frr", "bird"} <= set(record.manifest["versions"])
    assert not [path for path in folder.rglob("*") if path.is_file() and secret.encode() in path.read_bytes()]


def test_an_ordinary_user_runs_both():
    routers = {"r1": {"impl": "frr"}, "r2": {"impl": "bird"}}
    scenario = {"topology": "line2", "protocol": "rip", "routers": routers, "duration": "6s"}
    with run_unprivileged(plan_of(scenario | {"quiet_window": "500ms"})) as folder:
        metrics = measure(folder / TIMELINE_FILE)
    assert metrics.stabilization_s is not None, metrics.reason


@pytest.mark.slow
@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
@pytest.mark.parametrize("protocol", ["ospf", "rip"])
def test_a_cost_takes_effect_and_holds_over_a_restart(protocol, family, tmp_path):
    scenario = {"topology": "ring4", "protocol": protocol, "family": family, "profile": "subsecond"}
    scenario["settings"] = {"bfd": {"interval": "300ms"}}
    with running([scenario | {"impl": impl} for impl in ("frr", "bird")], tmp_path) as labs:

        def settle(costs, after):
            eventually(lambda: [wrong for lab in labs if (wrong := wrong_loopbacks(lab, costs))], after=after)

        settle({}, "the start")
        apply(labs, {"link": ["r1", "r2"], "do": "set", "cost": 5})
        settle({0: 5}, "the new cost")
        for action in ("stop", "start", "restart"):
            apply(labs, {"router": "r1", "do": action})
            labs[0].wait(labs[0].now() + BIRD_LSA_INTERVAL)
            settle({0: 5}, action)


@pytest.mark.slow
def test_ospf6d_loses_the_loopbacks_that_another_ospf6d_summarises(tmp_path):
    """So the run warns of it."""
    links = [{"ends": ["a", "b"]}, {"ends": ["b", "c"], "area": 1}]
    scenario = {"topology": {"routers": list("abc"), "links": links}, "protocol": "ospf", "family": "ipv6"}
    with running([scenario | {"routers": {name: {"impl": "frr"} for name in "bc"}}], tmp_path) as [lab]:
        a, b = (str(lab.plan.router[name].loopback) for name in "ab")
        eventually(lambda: {("b", a), ("c", b)} - set(tables(lab)))
        eventually(lambda: not any(a in row["line"] for row in lab.show("c", "database")))
        lab.wait(lab.now() + 2)
        assert ("c", a) not in tables(lab)
        lab.finish()
    assert "ignores the loopbacks of other products" in (lab.folder / TIMELINE_FILE).read_text()
