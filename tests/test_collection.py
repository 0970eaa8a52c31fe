"""The tests' names and parameters are the same in every collection. xdist refuses to run otherwise."""

import json
import os
import re
import subprocess
import sys

import pytest

from tests.collection import COLLECTED

LONGEST_PARAMETERS = 160


def collect_again(config, path):
    """In a later second, since a collection takes longer than one, and with another hash seed."""
    code = "import sys, tests.collection; tests.collection.write_list(sys.argv[1])"
    environment = os.environ | {"PYTHONHASHSEED": "random", "PYTEST_ADDOPTS": ""}
    done = subprocess.run(
        [sys.executable, "-c", code, path],
        cwd=config.rootpath,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(path.read_text())


@pytest.fixture(scope="module")
def collected(pytestconfig, tmp_path_factory):
    """pytest's own list, if it is of all the tests."""
    narrowed = any(map(pytestconfig.getoption, ("file_or_dir", "ignore", "ignore_glob", "lf")))
    if narrowed or pytestconfig.invocation_params.dir != pytestconfig.rootpath:
        return collect_again(pytestconfig, tmp_path_factory.mktemp("collection") / "first.json")
    return COLLECTED


def test_two_collections_give_the_same_names_and_parameters(collected, pytestconfig, tmp_path):
    assert collect_again(pytestconfig, tmp_path / "second.json") == collected


def test_no_name_is_long_or_holds_binary_data_or_an_objects_address(collected):
    def is_unfit(parameters):
        return len(parameters) > LONGEST_PARAMETERS or re.search(r"\\x[01][0-9a-f]| at 0x", parameters)

    assert [name for name, _ in collected if is_unfit(name.partition("[")[2])] == []
