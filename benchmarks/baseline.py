"""Whole commands, beside the same command of an earlier commit from this repository's history."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.figures import Figure, Target
from benchmarks.runs import Bench
from routebench.errors import RoutebenchError

COMMIT = "2777f34"
PEER = f"commit {COMMIT}"

_ROOT = Path(__file__).resolve().parents[1]
_SOURCES = ("harness", "router_image")


def checkout(bench: Bench) -> Path:
    """The earlier commit's files. It runs on this environment's Python and libraries."""
    folder = bench.folder / COMMIT
    if not folder.exists():
        command = ["git", "-C", str(_ROOT), "archive", COMMIT, *_SOURCES, "scenarios", "topologies"]
        try:
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            raise RoutebenchError(f"git cannot find {PEER}; use a clone with its whole history") from None
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # Python 3.11.4 and later
            files.extractall(folder)
    return folder


def _seconds(tree: Path, arguments: Sequence[str], out: Path) -> float:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / source) for source in _SOURCES)}
    command = [sys.executable, "-m", "routebench", *arguments, "--out", str(out)]
    began = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RoutebenchError(f"`routebench {' '.join(arguments)}` failed in {tree}: {done.stderr.strip()}")
    return time.perf_counter() - began


def time_both(bench: Bench, name: str, arguments: Sequence[str]) -> tuple[list[float], list[float]]:
    """Seconds for `routebench ARGUMENTS --out DIR`: ours, and the earlier commit's. They take turns."""
    trees = _ROOT, checkout(bench)
    for tree in trees:
        for source in _SOURCES:
            compileall.compile_dir(tree / source, quiet=1)  # as an installed package is
    rounds = [
        [_seconds(tree, arguments, bench.new_folder(name)) for tree in trees] for _ in range(bench.repeat)
    ]
    return [ours for ours, _ in rounds], [theirs for _, theirs in rounds]


def demo(bench: Bench) -> Iterator[Figure]:
    ours, theirs = time_both(bench, "demo", ["run", "demo", "--backend", "sim"])
    work = "the whole command `run demo --backend sim`"
    yield Figure("demo", work, "s", ours, PEER, theirs, Target("at most", 0.4))
