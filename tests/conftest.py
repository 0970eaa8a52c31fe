"""Rules that hold for every test."""

from tests.collection import pytest_itemcollected, pytest_make_parametrize_id
from tests.starvation import pytest_collection_modifyitems, pytest_runtest_call

__all__ = [
    "pytest_collection_modifyitems",
    "pytest_itemcollected",
    "pytest_make_parametrize_id",
    "pytest_runtest_call",
]
