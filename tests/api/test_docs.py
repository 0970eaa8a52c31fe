"""Every example in docs/api.md and docs/lab.md runs as it is written."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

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
def output_of(tmp_path_factory):
    """The examples run side by side, since they mostly wait. A test's second try runs its example anew."""
    require_command("ping")
    require_command("tcpdump")
    examples = {"lab": partial(run_python, LIVE_LAB), "job": run_the_job, "session": run_the_session}
    with ThreadPoolExecutor() as threads:
        ready = {name: threads.submit(run, tmp_path_factory.mktemp(name)) for name, run in examples.items()}
    return lambda name: (
        ready.pop(name).result() if name in ready else examples[name](tmp_path_factory.mktemp(name))
    )


def test_whole_runs(tmp_path):
    assert re.search(r"eigrp +down +\d", run_python(WHOLE_RUNS, tmp_path))


@pytest.mark.kernel
def test_the_live_lab(output_of):
    assert "Measurement(convergence_s=" in output_of("lab")


@pytest.mark.kernel
def test_the_ci_job(output_of):
    assert "1 passed" in output_of("job")


@pytest.mark.kernel
def test_the_lab_session(output_of):
    output = output_of("session")
    for expected in (
        "forwarding is correct",
        "1 received",
        "OSPFv3",
        "convergence_s 0.",
        "proto 201",
        "is down",
    ):
        assert expected in output
