"""The protocol under simulated traffic."""

import pytest

from tests.dopt.labs import MODES, converged, is_right, lab, listen, losses

ONE_WAY = [{"from": "r1", "to": "r2", "rate": "40Mbit"}]
BOTH_WAYS = [*ONE_WAY, {"from": "r2", "to": "r1", "rate": "40Mbit"}]


@MODES
def test_own_packets_stop_while_data_flows_in_that_direction(mode):
    sim = converged("line2", mode, traffic=[ONE_WAY[0] | {"stop": "10s"}])
    sent = listen(sim)
    sim.run_until(10)
    assert {sender for _, sender, _ in sent} == {"r2"}
    sim.run_for(0.5)
    assert {sender for _, sender, _ in sent} == {"r1", "r2"}


@MODES
@pytest.mark.parametrize("traffic", [ONE_WAY, BOTH_WAYS])
@pytest.mark.parametrize("loss", ["0%", "40%"])
def test_four_times_the_rate_costs_no_adjacency_and_a_black_hole_is_still_found(mode, traffic, loss):
    sim = lab("line2", mode, link_defaults={"rate": "10Mbit", "loss": loss}, traffic=traffic)
    sim.run_until(30)
    assert is_right(sim) and losses(sim) == []
    sim.apply({"link": ["r1", "r2"], "do": "blackhole"})
    sim.run_for(3.01)
    assert len(losses(sim)) == 2


@MODES
def test_updates_cross_a_link_that_is_full_both_ways_on_data_alone(mode):
    routers = {"r3": {"start": "5s", "externals": 60}}
    sim = lab("line3", mode, link_defaults={"rate": "10Mbit"}, traffic=BOTH_WAYS, routers=routers)
    sim.run_until(4)
    sent = listen(sim)
    sim.wait(lambda: len(sim.fib("r1")) == 64, within=30 if mode == "thesis" else 3)
    full_link = {port.index for port in sim.plan.links[0].ports}
    assert [packet for _, _, packet in sent if packet.interface in full_link] == []


@MODES
def test_news_does_not_wait_for_data_that_its_fault_has_stopped(mode):
    sim = converged("line3", mode, profile="default", traffic=[{"from": "r1", "to": "r3", "rate": "5Mbit"}])
    sim.apply({"link": ["r1", "r2"], "do": "down"})
    sim.wait(lambda: is_right(sim), within=0.015)


@MODES
def test_reports_that_are_rarer_than_hellos_still_stop_own_packets(mode):
    sim = converged("line2", mode, dopt={"report_interval": "1s"}, traffic=BOTH_WAYS)
    sent = listen(sim)
    sim.run_for(10)
    assert sent == []


@MODES
def test_data_that_carries_the_header_but_is_all_lost_brings_own_packets_back(mode):
    sim = converged("line2", mode)
    router, index = sim.router("r1"), sim.plan.router["r1"].ports[0].index
    for _ in range(400):
        router.data_sent(sim.now, index)
        sim.run_for(0.05)
    assert losses(sim) == []


@MODES
def test_a_queue_longer_than_the_dead_time_costs_no_adjacency(mode):
    sim = lab("line2", mode, link_defaults={"rate": "128kbit"}, traffic=BOTH_WAYS)
    sim.run_until(40)
    assert is_right(sim) and losses(sim) == []


@MODES
def test_a_congested_lan_keeps_the_adjacencies_that_data_crosses(mode):
    topology = {"routers": ["r1", "r2", "r3"], "links": [{"ends": ["r1", "r2", "r3"], "rate": "10Mbit"}]}
    sim = lab(topology, mode, traffic=[*ONE_WAY, {"from": "r1", "to": "r3", "rate": "40Mbit"}])
    sim.run_until(20)
    assert is_right(sim) and losses(sim) == []


@pytest.mark.parametrize(("settle", "takes"), [(None, 0.3), ("0s", 9.1)])
def test_settling_gets_a_new_routers_table_out_before_data_fills_its_queues(settle, takes):
    """Without it r2 routes to r3 before it has heard r1, whose news then waits behind 100 packets."""
    links = [{"ends": ["r1", "r2"], "delay": "10ms"}, {"ends": ["r2", "r3"]}]
    sim = lab(
        {"routers": ["r1", "r2", "r3"], "links": links},
        dopt={"settle": settle},
        link_defaults={"rate": "128kbit"},
        traffic=[{"from": "r2", "to": "r3", "rate": "100Mbit"}],
    )
    assert sim.wait(lambda: is_right(sim), within=20, step=0.05) == pytest.approx(takes, rel=0.2)


def test_beside_the_studys_load_mesh5_is_stable_after_one_settling_time():
    sim = lab(
        "mesh5",
        profile="default",
        duration="60s",
        router_defaults={"start": "10s"},
        routers={"r5": {"start": "20s"}},
        link_defaults={"rate": "128kbit", "network": "broadcast"},
        traffic=[{"from": "all", "to": "farthest", "rate": "100Mbit", "size": 1500}],
    )
    sim.run_until(60)
    assert is_right(sim) and losses(sim) == []
    metrics = sim.metrics()
    assert (metrics.stabilization_s, metrics.instability_count) == (pytest.approx(0.25, abs=0.1), 0)
