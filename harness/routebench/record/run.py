"""One run's folder, and the rows that it adds to the tables."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from routebench.errors import InputError
from routebench.record.layout import MANIFEST_FILE, RESULT_FILE, ROUTES_FILE

RESULTS_FORMAT = 1

Row = dict[str, Any]


def write_whole(path: Path, text: str) -> None:
    """A reader sees the old content or the new, even if we are killed or the disk fills."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, data: object) -> None:
    write_whole(path, json.dumps(data, indent=1, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a folder that `routebench run` wrote") from None
    except ValueError as error:
        raise InputError(f"{path}: damaged ({error}); restore the file") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}: not a file that routebench wrote; restore it")
    if data.get("format", RESULTS_FORMAT) > RESULTS_FORMAT:
        raise InputError(f"{path}: format {data['format']} is newer than this routebench reads; upgrade it")
    return data


def revision_in(manifest: dict[str, Any]) -> int:
    """Of the metrics. The first was not recorded."""
    return int(manifest.get("metrics_revision", 1))


@dataclass(frozen=True)
class RunRecord:
    folder: Path
    row: Row  # of runs.csv
    events: list[Row]  # of events.csv

    @classmethod
    def read(cls, folder: Path) -> "RunRecord":
        result = read_json(folder / RESULT_FILE)
        return cls(folder, result["run"], result["events"])

    def write(self) -> None:
        write_json(
            self.folder / RESULT_FILE, {"format": RESULTS_FORMAT, "run": self.row, "events": self.events}
        )

    @property
    def manifest(self) -> dict[str, Any]:
        return read_json(self.folder / MANIFEST_FILE)

    @property
    def metrics_revision(self) -> int:
        return revision_in(self.manifest)

    @property
    def routes(self) -> dict[str, Any]:
        return read_json(self.folder / ROUTES_FILE)
