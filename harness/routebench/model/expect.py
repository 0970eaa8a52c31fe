"""`expect`: conditions on the columns of runs.csv and events.csv."""

import math
import operator
import re
from dataclasses import dataclass
from typing import Any, Literal

from routebench.model.document import as_text, scalar
from routebench.record.columns import EVENT_METRICS, RUN_METRICS
from routebench.record.statuses import STATUSES
from routerd.core.settings import SettingError, suggest
from routerd.core.units import parse_duration

_OPERATORS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_CONDITION = re.compile(r"(<=|>=|==|!=|<|>|=|)\s*(.*)", re.DOTALL)


@dataclass(frozen=True)
class Expectation:
    column: str
    operator: str
    value: float | str  # a number in the column's unit, or a status
    table: Literal["runs", "events"]  # it must hold in every row there

    def holds(self, found: float | str | None) -> bool:
        """A value that was never reached meets no condition."""
        if found is None or found == "" or (isinstance(found, float) and math.isnan(found)):
            return False
        compare: Any = _OPERATORS[self.operator]
        return bool(compare(found if isinstance(self.value, str) else float(found), self.value))

    def __str__(self) -> str:
        value = self.value if isinstance(self.value, str) else f"{self.value:.12g}"
        return f"{self.column} {self.operator} {value}"


def measured_columns() -> dict[str, Literal["runs", "events"]]:
    """A column that both files have is judged in runs.csv."""
    return {**dict.fromkeys(EVENT_METRICS, "events"), **dict.fromkeys([*RUN_METRICS, "status"], "runs")}


def read_expectations(data: Any) -> tuple[Expectation, ...]:
    if scalar(data) is None:
        return ()
    if not isinstance(data, dict):
        raise SettingError(("expect",), 'write it like {convergence_s: "< 1"}')
    columns = measured_columns()
    found = []
    for column, conditions in data.items():
        if column not in columns:
            raise SettingError(("expect", column), f"unknown column {column!r}; {suggest(column, columns)}")
        for condition in conditions if isinstance(conditions, list) and conditions else [conditions]:
            try:
                found.append(Expectation(column, *_condition(column, condition), columns[column]))
            except ValueError as error:
                raise SettingError(("expect", column), str(error)) from None
    return tuple(found)


def _condition(column: str, condition: Any) -> tuple[str, float | str]:
    match = _CONDITION.fullmatch(as_text(condition).strip())
    assert match
    sign, operand = "==" if match[1] in ("", "=") else match[1], match[2]
    if column == "status":
        if operand not in STATUSES or sign not in ("==", "!="):
            raise ValueError(f'write one of {", ".join(STATUSES)}, or a condition like "!= failed"')
        return sign, operand
    if column.endswith("_pct"):
        operand = operand.removesuffix("%").strip()
    if re.fullmatch(r"-?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", operand):
        return sign, float(operand)
    if column.endswith("_s") and re.fullmatch(r"[0-9.]+\s*[^\W\d]+", operand):
        return sign, parse_duration(operand)
    raise ValueError('write a condition in quotes, like "< 1", or a list, like ["> 3", "< 4.2"]')
