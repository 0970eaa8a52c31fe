"""-h, examples, completion, --json, and captures by name."""

import json
import os
import shlex

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from routebench.cli import app
from routebench.cli.examples import EXAMPLES, commands_of
from routebench.record.layout import capture_path, name_captures
from tests.cli.command import routebench
from tests.runs import run_scenario

COMMANDS = [name for name, _ in commands_of(app)]


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), prog_name="routebench")


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_ends_with_an_example_that_the_command_accepts(name):
    done = invoke(*name.split(), "-h")
    assert done.exit_code == 0 and done.output.rstrip().endswith(f"routebench {EXAMPLES[name][-1]}")
    command = get_command(app)
    for word in name.split():
        command = command.commands[word]
    for example in EXAMPLES[name]:
        command.make_context(name, shlex.split(example.removeprefix(name).partition(" > ")[0]))


@pytest.mark.parametrize(("line", "expected"), [("che", ["check"]), ("run mesh", ["mesh24", "mesh5"])])
def test_the_shell_is_offered_commands_and_bundled_names(line, expected):
    asked = {"_ROUTEBENCH_COMPLETE": "complete_bash", "COMP_WORDS": f"routebench {line}"}
    done = CliRunner().invoke(app, env=asked | {"COMP_CWORD": str(len(line.split()))}, prog_name="routebench")
    assert done.output.split() == expected


def test_check_gives_json_for_a_valid_file_and_for_a_faulty_one(tmp_path):
    path = tmp_path / "net.csv"
    path.write_text("from,to\nŁódź,b\n", encoding="utf-8")
    found = json.loads(invoke("check", path, "--json").stdout)
    assert (found["valid"], found["routers"], len(found["links"])) == (True, ["Łódź", "b"], 1)
    path = tmp_path / "s.yaml"
    path.write_text("topology: ring4\nduration: 20\nprofile: łódź\n", encoding="utf-8")
    done = routebench("check", path, "--json", status=2, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    found = json.loads(done.stdout)
    assert not found["valid"] and len(found["errors"]) == 2 == done.stderr.count("error: ")


def test_doctor_gives_json(monkeypatch):
    from routebench import doctor

    monkeypatch.setattr(
        doctor, "diagnose", lambda: [doctor.Finding("veth", False, "links", "modprobe veth", True)]
    )
    done = invoke("doctor", "--json")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["ok"], found["findings"][0]["fix"]) == (2, False, "modprobe veth")


def test_captures_are_named_after_their_links_and_decoded_together(tmp_path):
    scenario = {"topology": "line3", "protocol": "rip", "profile": "fast", "duration": "3s"}
    (record,) = run_scenario(scenario, tmp_path, backend="sim", pcap=True)
    assert sorted(path.name for path in (record.folder / "pcap").iterdir()) == ["link0.pcap", "link1.pcap"]
    named = sorted((record.folder / "captures").iterdir())
    assert [path.name for path in named] == ["r1-r2.cap", "r2-r3.cap"]
    assert len(list(record.folder.rglob("*.pcap*"))) == 2
    assert named[1].samefile(capture_path(record.folder, 1))
    packets = list(map(json.loads, invoke("decode", "--json", *named).stdout.splitlines()))
    assert len(packets) == sum(len(invoke("decode", path).stdout.splitlines()) for path in named) > 0
    assert packets == sorted(packets, key=lambda packet: packet["time"])
    damaged = invoke("decode", tmp_path / "absent.pcap", *named)
    assert {line.split()[0] for line in damaged.stdout.splitlines()} == {"r1-r2", "r2-r3"}
    assert "absent.pcap" in str(damaged.exception)


def test_any_link_s_name_makes_a_file_name_of_its_own(tmp_path):
    name_captures(tmp_path, ["../../x", "X", "a b/c", "...", "é" * 255])
    found = {path.name for path in (tmp_path / "captures").iterdir()}
    assert found == {"x.cap", "X_1.cap", "a_b_c.cap", "link3.cap", "e" * 200 + ".cap"}
