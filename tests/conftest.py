"""Rules that hold for every test."""

import signal

from tests.collection import pytest_itemcollected, pytest_make_parametrize_id
from tests.starvation import pytest_collection_modifyitems, pytest_runtest_call

__all__ = [
    "pytest_collection_modifyitems",
    "pytest_itemcollected",
    "pytest_make_parametrize_id",
    "pytest_runtest_call",
]


def pytest_configure():
    """A shell's background job ignores SIGINT, and the commands that tests interrupt would inherit that."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
