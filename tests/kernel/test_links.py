"""Impairments and link events, measured with real packets."""

import json
from statistics import median

import pytest

from routebench.errors import PrerequisiteError
from routebench.kernel import require
from routerd.core.address import format_address
from tests.kernel.labs import live, make_plan
from tests.kernel.links import assert_binomial, delivered, exchange, lan, pair

pytestmark = pytest.mark.kernel

UDP_IPV4_ETHERNET = 8 + 20 + 14


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_each_direction_loses_its_own_share(family, tmp_path):
    with live(pair(family, loss={"a": "30%", "b": "2%"}), tmp_path, daemons=False) as lab:
        assert_binomial(delivered(lab, "a", "b", 3000), 3000, 0.7)
        assert_binomial(delivered(lab, "b", "a", 3000), 3000, 0.98)
        lab.do(link=["a", "b"], do="set", loss="0%")
        assert delivered(lab, "a", "b", 200) == 200


def test_on_a_lan_each_receiver_draws_on_its_own(tmp_path):
    with live(lan(loss={"a": "50%", "b": "0%", "c": "0%"}), tmp_path, daemons=False) as lab:
        broadcast = format_address(lab.port("a", "b").address.address[:3] + b"\xff")
        at_b, at_c = (
            {number for number, *_ in got} for got in exchange(lab, "bc", broadcast, ("a", 4, 2000, 1e4))
        )
        assert_binomial(len(at_b), 2000, 0.5)
        assert_binomial(len(at_b & at_c), 2000, 0.25)
        assert delivered(lab, "b", "c", 200) == 200


def measured_rate(lab, rate, seconds=0.6):
    """The median over ten stretches, so that a pause of the whole machine is not taken for the rate."""
    size = 200 if rate < 1e6 else 1472
    frame_bits = 8 * (size + UDP_IPV4_ETHERNET)
    offered = 2 * rate / frame_bits
    (arrivals,) = exchange(lab, "b", lab.address("b", "a"), ("a", size, int(offered * seconds), offered))
    times = [t for *_, t in arrivals[len(arrivals) // 4 :]]  # once the bucket is empty
    step = len(times) // 11
    return median(step * frame_bits / (times[(n + 1) * step] - times[n * step]) for n in range(10))


@pytest.mark.parametrize("rate", [128e3, 1e6, 10e6, 100e6])
def test_the_rate_is_within_5_percent(rate, tmp_path):
    length = max(20, int(rate / 50_000))  # so that the link stays busy while the sender waits for a CPU
    scenario = pair(rate=f"{rate:.0f}bit", queue={"length": length})
    with live(scenario, tmp_path, daemons=False) as lab:
        assert measured_rate(lab, rate) == pytest.approx(rate, rel=0.05)


def qdiscs(lab):
    return {
        each["kind"]: each["options"]
        for each in json.loads(lab.output("a", "tc", "-j", "qdisc", "show", "dev", "eth0"))
    }


def test_set_changes_the_rate_and_keeps_the_queue(tmp_path):
    with live(pair(queue={"length": 30}), tmp_path, daemons=False, speedup=4) as lab:
        lab.do(link=["a", "b"], do="set", rate="10Mbit")
        lab.do(link=["a", "b"], do="set", rate="500kbit")
        assert qdiscs(lab)["pfifo"]["limit"] == 30
        assert measured_rate(lab, 2e6) == pytest.approx(2e6, rel=0.05)
        lab.do(link=["a", "b"], do="set", rate="20Gbit")
        assert qdiscs(lab)["tbf"]["rate"] == 80e9 / 8
        assert qdiscs(lab)["tbf"]["burst"] > 80e9 / 8 / 1000  # a fixed burst would cap the rate


def interface(lab, router):
    (found,) = json.loads(lab.ip(router, "address show eth0", options=["-json"]))
    return found


@pytest.mark.parametrize("scenario", [pair("ipv6"), lan()], ids=["pair", "lan"])
def test_link_events(scenario, tmp_path):
    with live(scenario, tmp_path, daemons=False) as lab:
        before = {router: interface(lab, router)["addr_info"] for router in lab.plan.router}
        for action in ["down", "up", "blackhole", "down", "blackhole", "up"]:
            lab.do(link=list(lab.plan.router), do=action)
            for router, addresses in before.items():
                now = interface(lab, router)
                assert "UP" in now["flags"]
                assert ("LOWER_UP" in now["flags"]) == (action != "down")
                assert now["addr_info"] == addresses
            ping = ["ping", "-nqc1", "-W0.1" if action != "up" else "-W5", lab.address("b", "a")]
            assert (lab.spawn("a", ping)().status == 0) == (action == "up")


def test_the_ends_of_each_veth_differ_in_index(tmp_path):
    """Otherwise a second loss of carrier is told up to a second late."""
    with live(pair(), tmp_path, daemons=False) as lab:
        found = interface(lab, "a")
    assert found["ifindex"] == lab.port("a", "b").index != found["link_index"]


def test_no_address_is_tentative_and_no_neighbour_is_asked_for(tmp_path):
    with live(pair("ipv6", loss="100%"), tmp_path, daemons=False) as lab:
        assert not any("tentative" in address for address in interface(lab, "a")["addr_info"])
        lab.do(link=["a", "b"], do="down")
        lab.do(link=["a", "b"], do="up")
        neighbors = json.loads(lab.ip("a", "neighbor show", options=["-json"]))
        far = lab.port("b", "a")
    permanent = {each["dst"] for each in neighbors if each["state"] == ["PERMANENT"]}
    assert permanent >= {format_address(far.link_local), format_address(far.address.address), "ff02::9"}


def test_without_static_neighbors_the_kernel_resolves_them(tmp_path):
    with live(pair("ipv6") | {"static_neighbors": False}, tmp_path, daemons=False) as lab:
        assert lab.address("b", "a") not in lab.ip("a", "neighbor show")
        lab.output("a", "ping", "-nqc1", lab.address("b", "a"))
        assert "REACHABLE" in lab.ip("a", f"neighbor show {lab.address('b', 'a')}")


def test_nothing_is_left_to_offloads(tmp_path):
    with live(pair(), tmp_path, daemons=False) as lab:
        features = lab.output("a", "ethtool", "-k", "eth0")
    assert "tx-checksumming: off" in features
    assert "tx-tcp-segmentation: off" in features
    assert "tx-tcp6-segmentation: off" in features


def test_a_lab_that_would_overflow_the_machines_neighbour_table_is_refused(monkeypatch):
    monkeypatch.setattr(require, "read_sysctl", lambda name: "6")
    require.require(make_plan(lan()))
    with pytest.raises(PrerequisiteError, match=r"needs 6 neighbour entries.*gc_thresh3=24"):
        require.require(make_plan(lan() | {"static_neighbors": False}))


def test_an_mtu_mismatch_drops_long_frames_at_the_receiver(tmp_path):
    with live(pair(mtu={"a": 9000, "b": 1500}), tmp_path, daemons=False) as lab:
        (arrivals,) = exchange(lab, "b", lab.address("b", "a"), ("a", 1400, 5, 1e3), ("a", 2000, 5, 1e3))
    assert [size for _, size, _ in arrivals] == [1400] * 5
