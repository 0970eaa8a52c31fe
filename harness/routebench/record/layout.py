"""The names of the files in a result folder."""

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
