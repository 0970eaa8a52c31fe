"""The `routerd` command and its configuration, without a kernel."""

import json
import re
from pathlib import Path

import pytest

from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from routerd.configfile import as_written, parse_config
from routerd.core.table import format_table
from routerd.linux.main import main

GOOD = 'router_id = "10.0.0.1"\nprotocol = "rip"\nfamily = "ipv4"\n[[interfaces]]\nname = "eth0"\n'


def check(content, tmp_path, capsys):
    path = tmp_path / "routerd.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    status = main(["--config", str(path), "--check"])
    printed = capsys.readouterr()
    return status, (printed.out + printed.err).replace(str(path), "FILE")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_however_it_was_saved(encoding, tmp_path, capsys):
    assert check(GOOD.replace("\n", "\r\n").encode(encoding), tmp_path, capsys) == (0, "rip on ipv4: eth0\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD + "cots = 1", "FILE: interfaces.0.cots: unknown key 'cots'; did you mean 'cost'?"),
        (GOOD + "cost = 16", "RIP counts to 15"),
        (GOOD + "[settings.rip]\nupdate = 5", "FILE: settings.rip.update: 5 has no unit"),
        (GOOD + '[[interfaces]]\nname = "eth0"', "'eth0' is listed twice"),
        (GOOD + '[[externals]]\nprefix = "fd00::/8"', "externals.0.prefix: not an ipv4 address"),
        (GOOD.replace("eth0", "x" * 16), "a name has 1 to 15 bytes"),
        (GOOD.replace('"rip"', '"dopt"'), "ipv6"),
        (GOOD + "cost 1", "line 6"),
        ("", "the key 'router_id' is missing"),
        ('{"router_id": 1,}', "mend the JSON"),
        ('{"a":' * 100_000, "nested too deeply"),
        (b"\x80", "save the file as UTF-8"),
    ],
    ids=range(12),
)
def test_a_bad_file_is_refused_with_the_place_and_the_fix(content, message, tmp_path, capsys):
    status, printed = check(content, tmp_path, capsys)
    assert status == 2
    assert message in printed


def test_the_configuration_may_come_from_the_environment(monkeypatch, capsys):
    monkeypatch.delenv("ROUTERD_CONFIG", raising=False)
    assert main([]) == 2
    assert "give --config FILE" in capsys.readouterr().err
    monkeypatch.setenv(
        "ROUTERD_CONFIG", '{"router_id": 1, "protocol": "ospf", "interfaces": [{"name": "lo"}]}'
    )
    assert main(["--check"]) == 0


def test_show_without_a_daemon_says_where_it_looked(tmp_path, capsys):
    assert main(["show", "routes", "--socket", str(tmp_path / "none")]) == 1
    assert f"no routerd answers at {tmp_path / 'none'}" in capsys.readouterr().err


def test_a_planned_configuration_survives_the_trip_to_the_daemon():
    link = {"ends": ["a", "b", "c"], "network": "nbma", "speed": "2488.32Mbit", "delay": "15us", "cost": 7}
    externals = [{"prefix": "192.0.2.0/24", "metric": 3, "type": 1, "tag": 9, "forwarding": "10.1.0.2"}]
    scenario = {"protocol": "ospf", "family": "ipv4", "duration": "1s", "settings": {"ospf": {"hello": "2s"}}}
    scenario["topology"] = {"routers": {"a": {"externals": externals}, "b": {}, "c": {}}, "links": [link]}
    config = plan_runs(load_scenario(scenario), backend="sim")[0].routers[0].config
    assert parse_config(json.dumps(as_written(config)), "plan") == config


def test_the_manual_s_example_is_valid(tmp_path, capsys):
    manual = (Path(__file__).parents[2] / "docs" / "routerd.md").read_text()
    assert check(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1], tmp_path, capsys)[0] == 0


def test_a_table_has_aligned_columns():
    rows = [{"prefix": "10.0.0.0/8", "via": ["a", "b"]}, {"prefix": "::/0", "via": [], "age": 1.5}]
    assert format_table(rows) == "prefix      via   age\n10.0.0.0/8  a, b  -\n::/0        -     1.500"
    assert format_table([]) == "(none)"
