"""A kernel test that fails while its lab is short of CPU has judged nothing, so it is run again.

It passes only by passing whole. If every try is starved it fails, and says that this is why.
"""

import json

import pytest

from routebench.record.layout import TIMELINE_FILE

TRIES = 3
_ADVICE = "run fewer jobs"  # in every reason that blames the machine's load, and in no other


class StarvedLabError(Exception):
    pass


def _reasons_for_invalid(folder):
    for path in sorted(folder.rglob(TIMELINE_FILE)):
        for line in path.read_bytes().splitlines(keepends=True) if path.is_file() else ():
            if b'"invalid"' in line and line.endswith(b"\n"):
                yield json.loads(line).get("reason", "")


def _why_starved(item, failure):
    folder = item.funcargs.get("tmp_path")
    reasons = [*(_reasons_for_invalid(folder) if folder else ()), *str(failure).splitlines()]
    return next((reason for reason in reasons if _ADVICE in reason), None)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("kernel"):
            item.add_marker(pytest.mark.flaky(reruns=TRIES - 1, only_rerun=[StarvedLabError.__name__]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    except (Exception, pytest.fail.Exception) as failure:
        if item.get_closest_marker("kernel") and (reason := _why_starved(item, failure)):
            raise StarvedLabError(f"the test failed in a lab that was short of CPU: {reason}") from failure
        raise
