"""`--json`: one document on standard output, and nothing else there."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from math import isfinite
from pathlib import PurePath
from typing import Annotated, Any

from typer import Option

JsonFlag = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else.")]


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if isfinite(value) else None
    if isinstance(value, PurePath):
        return str(value)
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if hasattr(value, "to_dict"):  # a pandas frame; pandas is too slow to import for this
        return _plain(value.to_dict("records"))
    return _plain(value.tolist()) if hasattr(value, "tolist") else value  # numpy's numbers and arrays


def print_json(document: object) -> None:
    """In ASCII, which every locale passes unharmed. NaN and infinity, which JSON lacks, become null.

    A dataclass becomes an object, a frame a list of rows, and a path text.
    """
    print(json.dumps(_plain(document), indent=1, allow_nan=False))
