"""Several faults of one file, so that they are told at once."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

from routerd.core.settings import Place, SettingError, faults_of_form
from routerd.sections import SECTIONS


class Faults(SettingError):
    """To whoever looks no further, it is the first of them."""

    def __init__(self, faults: Sequence[SettingError]) -> None:
        super().__init__(faults[0].place, faults[0].problem)
        self.faults = faults


def each_fault(error: SettingError) -> Iterator[SettingError]:
    if isinstance(error, Faults):
        for fault in error.faults:
            yield from each_fault(fault)
    else:
        yield error


def faults_in_settings(data: Any, place: Place = ()) -> Iterator[SettingError]:
    """In every protocol's section of a document. Planning a run would stop at the first of them."""
    if isinstance(data, list):
        for index, item in enumerate(data):
            yield from faults_in_settings(item, (*place, index))
    for key, value in data.items() if isinstance(data, dict) else ():
        # A link's settings may be given by router, and a router may be called `ospf`.
        if (
            "settings" in place[-2:]
            and key in SECTIONS
            and isinstance(value, dict)
            and not value.keys() <= SECTIONS.keys()
        ):
            yield from faults_of_form(import_module(SECTIONS[key]).Settings, value, (*place, key))
        elif key not in ("sweep", "expect"):
            yield from faults_in_settings(value, (*place, key))
