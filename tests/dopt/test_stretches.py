"""dopt through plain routers: what is planned and refused, and the simulator."""

import json

import pytest

from routebench.errors import InputError
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routerd.configfile import parse_config
from routerd.core.errors import StartError
from tests.dopt.labs import MODES
from tests.dopt.stretches import DEAD_S, FAULTS, HARDSHIPS, LINE, PLAIN, RING, lost_neighbors
from tests.runs import run_scenario
from tests.support import seeds


def simulated(scenario, tmp_path, **options):
    [record] = run_scenario(scenario, tmp_path, backend="sim", **options)
    assert record.row["status"] == "ok", record.row["reason"]
    return record


@MODES
@pytest.mark.parametrize("seed", seeds(1, 20))
@pytest.mark.parametrize("hardship", HARDSHIPS)
def test_the_header_on_data_holds_the_adjacency(hardship, seed, mode, tmp_path):
    settings = {"settings": {"dopt": {"mode": mode}}}
    record = simulated(LINE | HARDSHIPS[hardship] | settings | {"duration": "60s"}, tmp_path, seed=seed)
    assert (lost_neighbors(record), record.row["outage_s"]) == ([], 0)


def test_own_packets_alone_starve_in_the_stretch(tmp_path):
    alone = {"settings": {"dopt": {"riding": "never"}}, "duration": "120s"}
    assert lost_neighbors(simulated(LINE | HARDSHIPS["both"] | alone, tmp_path))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_anywhere_in_the_stretch_is_found_within_the_dead_time(fault, tmp_path):
    broken, mended = FAULTS[fault]
    events = [{"at": "2s"} | broken, {"at": "12s"} | mended]
    record = simulated(RING | {"events": events, "duration": "20s"}, tmp_path)
    assert DEAD_S - 0.2 < min(lost_neighbors(record)) - 2 <= DEAD_S + 0.001
    assert record.row["outage_s"] == pytest.approx(DEAD_S, abs=0.2)
    assert record.row["probe_outage_s"] == pytest.approx(DEAD_S, abs=0.2)
    assert [event["event"] for event in record.events] == [broken["do"], mended["do"]]
    assert 0 < record.events[1]["convergence_s"] < 1


@pytest.mark.parametrize(("fault", "packets_left"), [("inner link", 100), ("router", 0)])
def test_data_that_is_queued_beyond_a_fault_puts_off_its_discovery(fault, packets_left, tmp_path):
    scenario = LINE | HARDSHIPS["overload"] | {"duration": "16s"}
    scenario["events"] = [*scenario["events"], {"at": "8s"} | FAULTS[fault][0]]
    queue_s = packets_left * (1400 + 40 + 70 + 14) * 8 / 500e3
    expected = [8 + DEAD_S, 8 + DEAD_S + queue_s]
    assert lost_neighbors(simulated(scenario, tmp_path)) == pytest.approx(expected, abs=0.15)


def test_the_stretch_stays_broken_until_its_last_fault_is_mended(tmp_path):
    events = [
        {"at": "2s", "link": ["r1", "r2"], "do": "down"},
        {"at": "8s", "router": "r4", "do": "fail"},
        {"at": "12s", "link": ["r1", "r2"], "do": "up"},
        {"at": "16s", "router": "r4", "do": "recover"},
    ]
    record = simulated(RING | {"events": events, "duration": "22s"}, tmp_path)
    assert [event["convergence_s"] > 0 for event in record.events] == [True, False, False, True]


def test_the_tunnel_and_the_header_take_their_share_of_a_full_link(tmp_path):
    events = [{"at": "0s", "link": ["r3", "r4"], "do": "set", "rate": "1Mbit"}]
    traffic = [{"from": "r1", "to": "r5", "rate": "4Mbit", "size": 200, "start": "1s"}]
    record = simulated(LINE | {"events": events, "traffic": traffic, "duration": "11s"}, tmp_path)
    delivered = record.row["delivered_packets"]
    assert delivered == pytest.approx(10 * 1e6 / 8 / (200 + 40 + 70 + 14), rel=0.01)


def test_a_stretch_is_one_link_with_the_sum_of_its_impairments():
    defaults = {"link_defaults": {"loss": "10%", "delay": "5ms", "rate": "2Mbit"}}
    [plan] = plan_runs(load_scenario(LINE | defaults | {"duration": "5s"}))
    [link] = plan.links
    assert (link.label, [router.name for router in plan.routers]) == ("r1-r2-r3-r4-r5", ["r1", "r5"])
    for port in link.ports:
        assert (port.egress.loss, port.egress.delay) == pytest.approx((1 - 0.9**4, 0.02))
        assert (port.egress.rate, port.mtu) == (2e6, 1500)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"protocol": "ospf"}, "only the built-in dopt"),
        ({"routers": {"r1": PLAIN}}, "give r1 two links"),
        ({"routers": {"r2": PLAIN | {"externals": 1}}}, "remove externals"),
        ({"routers": {"r2": PLAIN | {"settings": {"dopt": {"dead": "9s"}}}}}, "remove settings"),
        ({"topology": "ring4", "routers": {"all": PLAIN}}, "all plain"),
        ({"topology": "ring4"}, "leads back to r1"),
        ({"probes": [{"from": "r1", "to": "r3"}]}, "r3 is plain, and has no station"),
        ({"events": [{"at": "1s", "router": "r3", "do": "restart"}]}, "use fail or recover"),
        (
            {"events": [{"at": "1s", "link": ["r1", "r2"], "do": "set", "cost": 5}]},
            "no shutdown, cost or mtu",
        ),
        ({"link_defaults": {"network": "broadcast"}}, "point-to-point"),
        (
            {
                "link_defaults": {"settings": {"dopt": {"local": "fd::1", "remote": "fd::2"}}},
                "topology": "line2",
                "routers": {},
            },
            "a lab gives",
        ),
    ],
)
def test_what_is_not_built_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        plan_runs(load_scenario(LINE | {"duration": "5s"} | change))


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        ({"remote": "fd00::2"}, "add local"),
        ({"local": "fd00::1", "remote": "fe80::2"}, "global IPv6"),
        ({"local": "10.0.0.1", "remote": "fd00::2"}, "global IPv6"),
        ({"local": "fd00::1", "remote": "fd00::1"}, "same as local"),
    ],
)
def test_routerd_refuses_a_tunnel_that_cannot_work(ends, message):
    config = {"router_id": 1, "protocol": "dopt", "interfaces": [{"name": "far", "settings": {"dopt": ends}}]}
    with pytest.raises(StartError, match=message):
        parse_config(json.dumps(config), "the file")
