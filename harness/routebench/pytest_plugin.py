"""The `routebench_lab` fixture. Every pytest beside routebench loads this, so it imports next to nothing."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

import routebench


@pytest.fixture
def routebench_lab(tmp_path_factory: "pytest.TempPathFactory") -> "Iterator[Callable[..., routebench.Lab]]":
    """Call it with the arguments of `routebench.Lab` for a running lab, which ends with the test."""
    with ExitStack() as labs:

        def start(scenario: Any, **options: Any) -> "routebench.Lab":
            if options.get("out") is None:
                options["out"] = tmp_path_factory.mktemp("routebench-lab")
            print(f"the lab's timeline and logs: {options['out']}")  # pytest shows it if the test fails
            return labs.enter_context(routebench.Lab(scenario, **options))

        yield start
