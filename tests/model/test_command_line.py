"""Bad input, odd input and the limits, as a user meets them."""

import json
import re
import resource

import pytest

from tests.cli.command import routebench, rows
from tests.model.helpers import write
from tests.model.test_bad_input import HEAD, OVER_THE_LIMIT

ODD = ["no", "1", "São Paulo", "$(touch ran)", "../../up", "a\"b'c,d", "<script>x</script>", "x" * 200]


def _capped():
    resource.setrlimit(resource.RLIMIT_AS, (400 << 20,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (10,) * 2)


def test_bad_input_exits_with_2_before_anything_is_built(tmp_path):
    write(
        tmp_path,
        f"{HEAD}events:\n  - {{at: 61s, router: r1, do: fail}}".replace("\n", "\r\n").encode("utf-16"),
    )
    message = routebench("run", "s.yaml", status=2, cwd=tmp_path).stderr
    assert message.startswith("error: s.yaml:4: events.0.at: ") and "raise duration" in message
    assert [path.name for path in tmp_path.iterdir()] == ["s.yaml"]


@pytest.mark.parametrize("cause", ["aliases spelled out", "limit of 2,000", "20,000 runs"])
def test_a_refusal_fits_under_a_cap_on_memory_and_time(tmp_path, cause):
    path = write(tmp_path, OVER_THE_LIMIT[cause])
    assert cause in routebench("check", path, status=2, preexec_fn=_capped).stderr


def test_an_endless_file_is_not_read_to_its_end():
    assert "over the limit" in routebench("check", "/dev/zero", status=2, preexec_fn=_capped).stderr


def test_odd_names_stay_text(tmp_path):
    scenario = {
        "topology": {"routers": ODD, "links": [{"ends": [ODD[0], name]} for name in ODD[1:]]},
        "protocol": "rip",
        "profile": "fast",
        "duration": "2s",
        "quiet_window": "100ms",
        "events": [{"at": "1.5s", "router": name, "do": "stop"} for name in ODD[3:]],
    }
    write(tmp_path, json.dumps(scenario))
    routebench("run", "s.yaml", "--backend", "sim", "--pcap", "--out", "out", cwd=tmp_path)
    out = tmp_path / "out"
    assert [row["target"] for row in rows(out / "events.csv")] == ODD[3:]
    [routes] = out.glob("runs/*/routes.json")
    assert list(json.loads(routes.read_text())["loopbacks"]) == ODD
    assert "<script>x" not in (out / "report.html").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "s.yaml"]
    assert all(re.fullmatch(r"[\w.-]+", path.name, re.ASCII) for path in out.rglob("*"))
