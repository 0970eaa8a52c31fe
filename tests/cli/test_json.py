import json
import os

from tests.cli.command import routebench


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def test_one_valid_document_under_any_locale(tmp_path):
    scenario = tmp_path / "odd.yaml"
    scenario.write_text(
        "topology: {routers: [São 🛰, b], links: [{ends: [São 🛰, b]}]}\nprofile: fast\nduration: 20s\n"
        "events: [{at: 10s, router: São 🛰, do: fail}]\nexpect: {convergence_s: '< 1'}\n",
        encoding="utf-8",
    )
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": "ascii"}
    command = ("run", scenario, "--backend", "sim", "--out", tmp_path / "out", "--json")
    document = json.loads(routebench(*command, env=environment, status=1).stdout, parse_constant=refuse)
    assert document["events"][0]["target"] == "São 🛰"
    assert document["runs"][0]["cpu_s"] is None and "SIMULATED" in document["source"]
    assert not document["passed"] and len(document["missed"]) == 1
    assert (tmp_path / "out" / "report.html").exists()
