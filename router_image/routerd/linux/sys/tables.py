"""The number of the kernel's table for each `Selector`. The harness reads the selector back from it."""

from routerd.core.messages import SelectedBy, Selector

_VALUE_BITS = 24
_KINDS: dict[int, SelectedBy] = {1: "tos", 2: "interface", 3: "tunnel"}
_NUMBERS = {by: number for number, by in _KINDS.items()}


def number_of(selector: Selector) -> int:
    return _NUMBERS[selector.by] << _VALUE_BITS | selector.value


def selector_of(table: int) -> Selector | None:
    kind, value = divmod(table, 1 << _VALUE_BITS)
    return Selector(_KINDS[kind], value) if kind in _KINDS else None
