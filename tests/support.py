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
    """Other projects' files. Without the whole folder the test skips, in CI too; a gap in it fails."""
    if not SHARED.is_dir():
        pytest.skip("there is no ../shared, the folder of other projects' captures and files")
    if not (SHARED / relative).exists():
        pytest.fail(f"../shared/{relative} is missing")
    return SHARED / relative


def seeds(quick, full):
    """The seeds of a property test: `quick` of them, or `full` with FULL=1."""
    return range(full if os.environ.get("FULL") == "1" else quick)
