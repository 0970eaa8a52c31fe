"""What tests of every part share."""

import os
import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def require(present, reason):
    """Skip without a prerequisite; in CI, fail."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def require_command(name):
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/lib/frr"]))
    require(found, f"{name} is not installed")
    return found


def shared_path(relative):
    require((SHARED / relative).exists(), f"../shared/{relative} is absent")
    return SHARED / relative


def seeds(quick, full):
    """The seeds of a property test: `quick` of them, or `full` with FULL=1."""
    return range(full if os.environ.get("FULL") == "1" else quick)
