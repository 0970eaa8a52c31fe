"""How labs for IS-IS, BGP and Babel are planned, and what FRR and BIRD are given for their settings."""

import dataclasses
from importlib import import_module

import pytest

from routebench.errors import InputError
from routebench.routers.bird.configuration import Configuration
from routebench.routers.frr.protocols import write_script
from routerd.core.address import format_address
from routerd.sections import SECTIONS
from tests.interop.test_settings import lines, plan_of
from tests.model.helpers import plan, plans

CHANGED = {
    "isis": {
        "hello": ("2s", "isis hello-interval 2"),
        "hold": ("15s", "isis hello-multiplier 5"),
        "hello_padding": (False, "no isis hello padding"),
        "csnp_interval": ("7s", "isis csnp-interval 7"),
        "psnp_interval": ("4s", "isis psnp-interval 4"),
        "lsp_interval": ("9s", "gen-interval 9 "),
        "lsp_refresh": ("600s", "refresh-interval 600 "),
        "lsp_lifetime": ("2000s", "max-lifetime 2000"),
        "lsp_mtu": (1000, "lsp-mtu 1000"),
        "spf_interval": ("4s", "spf-interval 4"),
    },
    "bgp": {
        "hold": ("9s", "timers 3 9", "hold time 9"),
        "keepalive": ("5s", "timers 5 180", "keepalive time 5"),
        "connect_retry": ("7s", "timers connect 7", "connect retry time 7"),
        "advertisement_interval": ("30s", "advertisement-interval 30", None),
        "max_paths": (2, "maximum-paths 2", "merge paths yes limit 2"),
        "announce_links": (False, "match interface lo", 'ifname = "eth0" then reject'),
    },
    "babel": {
        "hello": ("500ms", "babel update-interval 2000", "hello interval 500 ms"),
        "update": ("9s", "babel update-interval 9000", "update interval 9000 ms"),
    },
}


@pytest.mark.parametrize("protocol", CHANGED)
def test_every_setting_reaches_the_router_or_is_recorded(protocol):
    known = dataclasses.fields(import_module(SECTIONS[protocol]).Settings)
    assert {field.name for field in known} == set(CHANGED[protocol])
    for key, (value, *expected) in CHANGED[protocol].items():
        scenario = {"protocol": protocol, "profile": "default", "settings": {protocol: {key: value}}}
        for (impl, translate), line in zip(
            {"frr": write_script, "bird": Configuration}.items(), expected, strict=False
        ):
            recorded = translate(plan_of(impl, **scenario).routers[0]).not_honoured
            assert list(recorded) == ([] if line else [f"{protocol}.{key}"])
            if line:
                given = lines(impl, **scenario)
                assert given != lines(impl, protocol=protocol, profile="default")
                assert any(line in each for each in given)


def test_frr_runs_what_the_built_in_router_lacks_unless_impl_says_otherwise():
    found = [(each.protocol, each.impl) for each in plans(protocol="ospf,isis,bgp,babel")]
    assert found == [("ospf", "builtin"), ("isis", "frr"), ("bgp", "frr"), ("babel", "frr")]
    assert plan(protocol="bgp", routers={"r2": {"impl": "bird"}}).impl == "frr+bird"
    with pytest.raises(InputError, match="builtin has no isis"):
        plan(protocol="isis", impl="builtin")
    with pytest.raises(InputError, match="leave out bgp"):
        plan(protocol="bgp", options={"backend": "sim"})


def test_a_passive_end_has_no_bgp_session():
    topology = {"routers": ["a", "b", "c"], "links": [{"ends": ["a", "b", "c"], "passive": {"c": True}}]}
    routers = plan(protocol="bgp", family="ipv4", topology=topology).routers
    neighbors = [list(map(format_address, router.config.interfaces[1].neighbors)) for router in routers]
    assert neighbors == [["10.1.0.2"], ["10.1.0.1"], []]


def test_lsps_fit_the_smallest_mtu_of_the_run():
    events = [{"at": "9s", "do": "set", "link": ["r1", "r2"], "mtu": 1000}]
    assert "lsp-mtu 997" in lines("frr", protocol="isis", events=events)
    with pytest.raises(InputError, match=r"use 1497 or less$"):
        lines("frr", protocol="isis", settings={"isis": {"lsp_mtu": 2000}})


def test_what_they_cannot_do_is_recorded():
    scenario = {"protocol": "babel", "profile": "subsecond", "link_defaults": {"area": 1}}
    assert set(write_script(plan_of("frr", **scenario).routers[0]).not_honoured) > {"bfd", "area"}
