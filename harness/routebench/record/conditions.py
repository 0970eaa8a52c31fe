"""What lets one seed's figures differ from another's. A run's manifest holds it as `conditions`."""

from dataclasses import dataclass, fields
from pathlib import Path

from routebench.record.layout import MANIFEST_FILE, TIMELINE_FILE
from routebench.record.reader import read_timeline
from routebench.record.run import read_json

# For a folder whose manifests do not name the timers: the longest of each profile, RIP's updates.
_LONGEST_PERIOD_S = {"default": 30.0, "fast": 5.0, "subsecond": 5.0}


@dataclass(frozen=True)
class Conditions:
    loss: float = 0.0  # the highest share of packets that a link loses by chance; 1 if one may be congested
    period_s: float = 0.0  # the longest timer whose phase an event may meet
    hold_s: float = 0.0  # the longest that a neighbour may be silent
    last_start_s: float = 0.0


def read_conditions(run_folder: Path) -> Conditions | None:
    """Cautious ones for a run that recorded none, and None if its folder is gone."""
    if not (run_folder / MANIFEST_FILE).exists():
        return None
    manifest = read_json(run_folder / MANIFEST_FILE)
    if recorded := manifest.get("conditions"):
        return Conditions(*(recorded[field.name] for field in fields(Conditions)))
    timeline = run_folder / TIMELINE_FILE
    header = next(read_timeline(timeline)) if timeline.exists() else {}
    period_s = _LONGEST_PERIOD_S.get(manifest["scenario"].get("profile"), _LONGEST_PERIOD_S["default"])
    last_start_s = max(header.get("starts", {}).values(), default=0.0)
    return Conditions(float(header.get("noisy", False)), period_s, 4 * period_s, last_start_s)
