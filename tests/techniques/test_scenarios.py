"""Each scenario of `make techniques` in the simulator, which shows every effect but those on CPU time."""

import pytest

from routebench.record.layout import TIMELINE_FILE
from routebench.record.reader import read_timeline
from scripts.techniques import METHODS, SCENARIOS, measure

SHORT = {
    "busy-router": ["router_defaults.externals=20"],
    "small-change": ["routers.r4.externals=50"],
    "prefix-change": ["topology.routers.r1.externals=50"],
    "large-change": ["topology.routers.r2.externals=50"],
}


@pytest.fixture
def run(tmp_path):
    def rows_and_records(name):
        table, records = measure(name, "sim", tmp_path, SHORT.get(name, ()))
        assert set(table["status"]) == {"ok"} and table["convergence_s"].notna().all()
        return {row.technique: row for row in table.itertuples()}, records

    return rows_and_records


def entries(record, kind, since):
    timeline = read_timeline(record.folder / TIMELINE_FILE)
    return [entry for entry in timeline if entry["kind"] == kind and entry["t"] >= since]


def spf_kinds(record):
    return {note["fields"]["kind"] for note in entries(record, "note", 3) if note["name"] == "spf"}


def test_every_scenario_is_measured():
    assert {path.stem for path in SCENARIOS.glob("*.yaml")} == {*METHODS, "subsecond"}


def test_detection_is_bought_with_packets(run):
    rows, _ = run("detection")
    off = rows.pop("off")
    assert 3 <= off.convergence_s <= 4
    demand = rows.pop("BFD demand")
    assert demand.convergence_s < 1.2 and off.control_packets < demand.control_packets
    for row in rows.values():
        assert row.convergence_s < 0.21 and row.control_packets > 3 * demand.control_packets


def test_bfd_serves_eigrp_and_rip(run):
    rows, _ = run("distance-vector")
    for protocol, hold in (("EIGRP", 2), ("RIP", 9)):
        assert rows[f"{protocol}, BFD 100 ms"].outage_s < 0.31 and rows[f"{protocol}, off"].outage_s > hold


def test_dynamic_hello_loses_fewer_neighbors_and_finds_the_real_failure_later(run):
    off, on = run("dropouts")[0].values()
    assert (off.adjacency_losses, on.adjacency_losses) == (12, 4)
    assert on.convergence_s > 1.5 * off.convergence_s and on.outage_s > off.outage_s


def test_each_brake_on_a_flapping_link_saves_computations_and_costs_time(run):
    rows, _ = run("flapping")
    off = rows.pop("off")
    for name, row in rows.items():
        assert row.spf_runs < 0.6 * off.spf_runs, name
        assert row.convergence_s + row.outage_s > 0.1 > off.convergence_s + off.outage_s, name
    for name in ("dampening", "LSA throttle"):
        assert rows[name].control_packets < 0.7 * off.control_packets


def test_pacing_and_signs_of_life_keep_the_neighbor_on_a_slow_link(run):
    rows, _ = run("slow-link")
    off = rows.pop("off")
    assert off.adjacency_losses and not rows.pop("any packet is a sign of life").adjacency_losses
    for name in ("flood pacing 33 ms", "congestion water marks"):
        assert not rows[name].adjacency_losses and rows[name].convergence_s < 0.7 * off.convergence_s


def test_slower_retransmission_saves_packets_and_recovers_later(run):
    off, *slower = run("unanswered")[0].values()
    for row in slower:
        assert row.control_packets < 0.8 * off.control_packets and row.convergence_s > off.convergence_s + 0.2


def test_a_hub_with_a_cap_forms_its_adjacencies_in_turn(run):
    _, records = run("busy-router")
    ups = [
        {
            note["t"]
            for note in entries(record, "note", 0)
            if (note["router"], note["name"]) == ("hub", "neighbor_up")
        }
        for record in records
    ]
    assert len(ups[0]) < len(ups[2]) == 5


def test_group_pacing_and_do_not_age_save_refreshes(run):
    off, paced, ageless = run("refresh")[0].values()
    assert off.control_packets > paced.control_packets > ageless.control_packets


def test_correlation_saves_computations_with_less_delay_than_a_back_off(run):
    rows, _ = run("dead-router")
    off = rows.pop("off")
    assert all(row.spf_runs < off.spf_runs for row in rows.values())
    assert rows["LSA correlation"].convergence_s == pytest.approx(off.convergence_s, abs=0.01)
    assert rows["SPF exponential"].convergence_s > off.convergence_s + 0.04


def test_a_small_change_needs_neither_a_full_spf_nor_a_rewrite(run):
    rows, (off, incremental, _) = run("small-change")
    assert spf_kinds(off) == {"full"} and spf_kinds(incremental) == {"incremental"}
    assert rows["off"].route_changes == rows["incremental installation"].route_changes > 0


def test_a_change_of_prefixes_needs_no_spf(run):
    _, (off, on) = run("prefix-change")
    assert spf_kinds(off) == {"full"} and spf_kinds(on) == {"partial"}


def test_the_loopback_goes_first_in_a_large_change(run):
    _, records = run("large-change")
    off, on = (
        [e["prefix"] for e in entries(record, "route", 3) if e["router"] == "r1"] for record in records
    )
    assert on.index("fd00:ff::4/128") < 3 and off.index("fd00:ff::4/128") > 50


def test_an_alternate_spares_the_probes_the_wait_for_spf(run):
    off, on = run("alternate")[0].values()
    assert off.probe_outage_s == pytest.approx(5 * 0.05, abs=0.01) and on.probe_outage_s < 0.01


@pytest.mark.parametrize("name", ["u-turn", "tunnel"])
def test_a_remote_repair_works_where_there_is_no_alternate(run, name):
    lfa, remote = run(name)[0].values()
    assert lfa.probe_outage_s == pytest.approx(1, abs=0.01) and remote.probe_outage_s < 0.01


def test_the_local_delay_saves_the_repair_and_costs_convergence(run):
    off, on = run("micro-loop")[0].values()
    assert off.probe_outage_s == pytest.approx(0.2, abs=0.01) and on.probe_outage_s < 0.01
    assert on.convergence_s == pytest.approx(0.55, abs=0.01) and off.convergence_s < 0.26


def test_a_graceful_restart_loses_no_probe_if_it_is_helped(run):
    off, on, unhelped = run("restart")[0].values()
    assert on.probe_outage_s == on.outage_s == 0 < min(off.outage_s, unhelped.outage_s)


def test_optimized_multipath_ends_the_loss_and_floods_for_it(run):
    off, on = run("multipath")[0].values()
    assert off.late_loss_pct > 10 and on.late_loss_pct < 2
    assert on.control_packets > 1.5 * off.control_packets and on.spf_runs == off.spf_runs


def test_a_table_for_throughput_ends_the_loss_and_each_table_is_computed(run):
    off, on = run("several-metrics")[0].values()
    assert off.late_loss_pct > 90 and on.late_loss_pct < 2 and on.spf_runs == 3 * off.spf_runs


def test_the_header_on_data_keeps_the_neighbor_beyond_plain_routers_until_one_fails(run):
    alone, riding = run("plain-routers")[0].values()
    assert riding.adjacency_losses == 2 < alone.adjacency_losses and riding.outage_s == 0 < alone.outage_s
    assert riding.convergence_s == pytest.approx(3, abs=0.1)
