"""The names of the files in a result folder."""

import os
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

SWEEP_FILE = "sweep.json"
RUNS_FILE = "runs.csv"
EVENTS_FILE = "events.csv"
SUMMARY_FILE = "summary.csv"
ROUTER_FILE = "router.csv"
FAILURES_FILE = "failures.csv"  # of a survey, as is the next
TRIALS_FILE = "trials.csv"
REPORT_FILE = "report.html"
PLOTS_FOLDER = "plots"
RUNS_FOLDER = "runs"
TRIES_FOLDER = "tries"  # RUN/1, RUN/2, ...: the invalid tries that came before runs/RUN

# In each run's folder.
MANIFEST_FILE = "manifest.json"
TIMELINE_FILE = "timeline.jsonl"
ROUTES_FILE = "routes.json"
RESULT_FILE = "result.json"  # written last: a run is finished exactly when it is there


def capture_path(folder: Path, link: int) -> Path:
    return folder / "pcap" / f"link{link}.pcap"


def name_captures(folder: Path, labels: Sequence[str]) -> None:
    """Give each capture a second name, in ASCII, after its link. They have a folder and a suffix of their
    own, so that a script that reads all of pcap/, or searches for *.pcap, still finds each link once."""
    (folder / "captures").mkdir(parents=True, exist_ok=True)
    taken: set[str] = set()
    for link, label in enumerate(labels):
        plain = "".join(
            sign for sign in unicodedata.normalize("NFKD", label) if not unicodedata.combining(sign)
        )
        name = re.sub(r"[^A-Za-z0-9.-]+", "_", plain).strip(".-_")[:200] or f"link{link}"
        while name.casefold() in taken:
            name += f"_{link}"
        taken.add(name.casefold())
        with suppress(OSError):  # not every file system has symbolic links
            os.symlink(capture_path(Path(".."), link), folder / "captures" / f"{name}.cap")
