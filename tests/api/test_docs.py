"""Every example in docs/api.md and docs/lab.md runs as it is written."""

import os
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from ruamel.yaml import YAML

from tests.api.examples import blocks, in_shell
from tests.support import require_command

WHOLE_RUNS, LIVE_LAB, USERS_TEST, CI_JOB = (text for _, text in blocks("api.md"))
(SESSION,) = (text for _, text in blocks("lab.md"))


def run_python(example, folder):
    (folder / "example.py").write_text(example)
    return in_shell("python example.py", folder)


def run_the_job(folder):
    (folder / "test_failover.py").write_text(USERS_TEST)
    steps = YAML(typ="safe").load(CI_JOB)["jobs"]["failover"]["steps"]
    return in_shell("\n".join(step["run"] for step in steps[-2:]), folder)


def run_the_session(folder):
    name = f"ring-{os.getpid()}"  # the reader may have a `ring` of their own
    script = re.sub(r"\bring\b", name, SESSION)
    return in_shell(f"trap 'routebench lab down {name} || true' EXIT\n{script}", folder)


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """Side by side, since they mostly wait."""
    require_command("ping")
    require_command("tcpdump")
    with ThreadPoolExecutor() as threads:
        return {
            "lab": threads.submit(run_python, LIVE_LAB, tmp_path_factory.mktemp("lab")),
            "job": threads.submit(run_the_job, tmp_path_factory.mktemp("job")),
            "session": threads.submit(run_the_session, tmp_path_factory.mktemp("session")),
        }


def test_whole_runs(tmp_path):
    assert re.search(r"eigrp +down +\d", run_python(WHOLE_RUNS, tmp_path))


@pytest.mark.kernel
def test_the_live_lab(outputs):
    assert "Measurement(convergence_s=" in outputs["lab"].result()


@pytest.mark.kernel
def test_the_ci_job(outputs):
    assert "1 passed" in outputs["job"].result()


@pytest.mark.kernel
def test_the_lab_session(outputs):
    output = outputs["session"].result()
    for expected in (
        "forwarding is correct",
        "1 received",
        "OSPFv3",
        "convergence_s 0.",
        "proto 201",
        "is down",
    ):
        assert expected in output
