"""RIPv2 authentication against routers that we did not write."""

import pytest

from tests.rip.lab import counters, facing, reach_each_other, wait

pytestmark = pytest.mark.kernel

LONG = "longer-than-a-SHA-1-digest-is"


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("impl", "algorithm", "secret"),
    [
        ("frr", "md5", "sesame"),
        ("bird", "hmac-sha-1", LONG),
        slow("frr", "simple", "sesame"),
        slow("bird", "simple", "sesame"),
        slow("bird", "md5", "sesame"),
        slow("bird", "hmac-sha-256", "sesame"),
        slow("bird", "hmac-sha-384", "sesame"),
        slow("bird", "hmac-sha-512", LONG * 3),
    ],
)
def test_signed_routes_pass_both_ways_in_full_messages(tmp_path, impl, algorithm, secret):
    settings = {"rip": {"keys": [{"id": 7, "algorithm": algorithm, "secret": secret}]}}
    routers = {"r1": {"externals": 60}, "r2": {"impl": impl}}
    with facing(impl, tmp_path, protocol="rip", family="ipv4", settings=settings, routers=routers) as lab:
        externals = {str(external.prefix) for external in lab.plan.routers[0].config.externals}
        wait(lambda: all(reach_each_other(lab)) and externals <= set(lab.routes()["r2"]))
        assert not {"dropped.key_mismatch", "dropped.authentication_mismatch"} & set(counters(lab))


@pytest.mark.parametrize("impl", [slow("frr"), slow("bird")])
def test_another_secret_lets_no_route_pass(tmp_path, impl):
    def keyed(secret):
        return {"settings": {"rip": {"keys": [{"algorithm": "md5", "secret": secret}]}}}

    routers = {"r1": keyed("sesame"), "r2": keyed("sesamo") | {"impl": impl}}
    with facing(impl, tmp_path, protocol="rip", family="ipv4", routers=routers) as lab:
        wait(lambda: counters(lab).get("dropped.key_mismatch", 0) >= 3)
        assert not any(reach_each_other(lab))
