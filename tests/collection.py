"""Keeps data out of the tests' names, and lists what was collected for test_collection.py to compare."""

import hashlib
import json
from pathlib import Path

import pytest

COLLECTED = []  # each test's name and a digest of its parameters, before any is deselected
_LONGEST_VALUE_IN_A_NAME = 60


def pytest_make_parametrize_id(val, argname):
    """Bytes and long text go by the name of their argument, which pytest numbers."""
    is_data = isinstance(val, bytes) or (isinstance(val, str) and len(val) > _LONGEST_VALUE_IN_A_NAME)
    return argname if is_data else None


def _plain(value):
    """The data in a parameter. Other objects count by their type, since a repr may hold an address."""
    if isinstance(value, dict):
        return [_plain(item) for item in value.items()]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, bytes | str | int | float) else type(value).__name__


def pytest_itemcollected(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    digest = hashlib.sha256(repr(_plain(parameters)).encode()).hexdigest()[:12]
    COLLECTED.append([item.nodeid, digest])


def write_list(path):
    """Collects every test, in a process that has collected none."""
    assert pytest.main(["--collect-only", "-qq", "-p", "no:cacheprovider"]) == pytest.ExitCode.OK
    Path(path).write_text(json.dumps(COLLECTED))
