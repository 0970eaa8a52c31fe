"""Notes from another router's log."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

# A note's name, a pattern whose named groups are its fields, and its other fields.
Rule = tuple[str, re.Pattern[str], dict[str, str]]
_MISMATCH_FIELDS = dict.fromkeys(("interface", "neighbor", "what", "ours", "theirs"), "unknown")


def mismatch(pattern: str, what: str) -> Rule:
    return "mismatch", re.compile(pattern), _MISMATCH_FIELDS | {"what": what}


class LogReader:
    """`unix_time` reads a line's timestamp, or gives None."""

    def __init__(self, path: Path, rules: Sequence[Rule], unix_time: Callable[[str], float | None]) -> None:
        self._path = path
        self._rules = rules
        self._unix_time = unix_time
        self._offset = 0
        self._mismatches: set[tuple[str, ...]] = set()

    def _new_lines(self) -> list[str]:
        if not self._path.exists() or self._path.stat().st_size == self._offset:
            return []
        with self._path.open("rb") as log:
            log.seek(self._offset)
            data = log.read()
        whole = data[: data.rfind(b"\n") + 1]
        self._offset += len(whole)
        return whole.decode(errors="replace").splitlines()

    def read(self) -> Iterator[tuple[float, str, dict[str, Any]]]:
        """The new notes, in Unix time. Each mismatch comes once, though it is logged at every packet."""
        for line in self._new_lines():
            for name, pattern, constants in self._rules:
                if (match := pattern.search(line)) and (moment := self._unix_time(line)) is not None:
                    fields = constants | {key: text for key, text in match.groupdict().items() if text}
                    if name != "mismatch" or self._is_new(fields):
                        yield moment, name, fields
                    break

    def _is_new(self, fields: dict[str, str]) -> bool:
        known = len(self._mismatches)
        self._mismatches.add((fields["interface"], fields["neighbor"], fields["what"]))
        return len(self._mismatches) > known
