import pytest

from tests.runs import run_scenario


@pytest.mark.kernel
@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_echoes_are_among_the_control_packets_as_in_the_simulator(tmp_path, family):
    scenario = {"topology": "line2", "protocol": "eigrp", "family": family, "duration": "4s"}
    scenario["settings"] = {"bfd": {"echo": True, "interval": "50ms", "multiplier": 20}}
    kernel, simulated = (run_scenario(scenario, tmp_path, backend)[0].row for backend in ("netns", "sim"))
    assert simulated["control_packets"] > 100
    assert kernel["control_packets"] == pytest.approx(simulated["control_packets"], rel=0.3)
