"""What the backends' tests share."""

import os
import pickle
import re
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pytest

from routebench.backends.base import load_backend
from routebench.backends.docker.engine import connected
from routebench.backends.docker.owners import FOLDER
from routebench.kernel.hosts import Lacking
from tests.kernel import labs
from tests.support import require

ROOT = Path(__file__).resolve().parents[2]
BACKENDS = ("netns", "mininet", "docker")
each_backend = pytest.mark.parametrize("backend", BACKENDS)

_HARNESS = """
import pickle, sys
from pathlib import Path
from routebench.backends.base import load_backend
folder = Path(sys.argv[1])
plan = pickle.loads((folder / "plan.pickle").read_bytes())
try:
    load_backend(plan.backend).execute(plan, folder, lambda t: (folder / "running").touch())
except KeyboardInterrupt:
    sys.exit(130)
"""


@cache
def ready(backend):
    """For docker this builds the image."""
    try:
        load_backend(backend).require(labs.make_plan({"topology": "line2"}, backend=backend))
    except Lacking as lack:
        require(False, str(lack))
    return backend


def live(backend, scenario, tmp_path):
    return labs.live(scenario, tmp_path, backend=ready(backend))


@contextmanager
def harness(backend, scenario, folder):
    """A process that runs the scenario, and makes the file `running` once it has begun."""
    (folder / "plan.pickle").write_bytes(pickle.dumps(labs.make_plan(scenario, backend=ready(backend))))
    with subprocess.Popen([sys.executable, "-c", _HARNESS, folder], start_new_session=True) as process:
        try:
            yield process
        finally:
            process.kill()


def containers(folder):
    """Those of one run, in any state."""
    with connected() as client:
        return client.api.containers(all=True, filters={"label": f"{FOLDER}={folder.resolve()}"})


def examples(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)
    assert found
    return found


def shell(script, folder, isolated=False):
    """With `isolated`, what Mininet does to "the host" is done to a network namespace of the test's own."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    argv = ["unshare", "--net"] * isolated + ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(argv, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
