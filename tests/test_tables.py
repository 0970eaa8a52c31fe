"""The tables of protocols, implementations and metrics agree with what they describe."""

from importlib import import_module

from routebench.analysis.metrics import METRICS
from routebench.model.implementations import BUILTIN, IMPLEMENTATIONS
from routebench.model.protocols import OTHER, PROTOCOLS
from routebench.record.columns import EVENT_METRICS, RUN_METRICS
from routerd import sections


def test_every_column_has_a_metric_that_measures_it():
    assert set(METRICS) == {*RUN_METRICS, *EVENT_METRICS}
    assert {name for name, metric in METRICS.items() if metric.of_event} == set(EVENT_METRICS)
    assert {name for name in RUN_METRICS if not METRICS[name].of_run} == {"setup_s", "teardown_s", "wall_s"}


def test_every_protocol_has_its_hold_time_and_a_speaker_in_each_of_its_families():
    for name, protocol in PROTOCOLS.items():
        assert getattr(import_module(sections.SECTIONS[name]).Settings(), protocol.hold_setting) > 0
        for family in protocol.families if name != OTHER else ():
            assert any(name in each.speaks[family] for each in IMPLEMENTATIONS.values())


def test_every_implementation_has_a_driver_and_the_built_in_one_its_engines():
    for implementation in IMPLEMENTATIONS.values():
        driver = import_module(implementation.driver)
        assert callable(driver.require) and callable(driver.open_fleet)
        assert {name for names in implementation.speaks.values() for name in names} <= set(PROTOCOLS)
    assert all(map(sections.engine_class, IMPLEMENTATIONS[BUILTIN].speaks["ipv6"]))
