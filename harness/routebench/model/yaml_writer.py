"""Plain data as YAML that means the same in YAML 1.1, which other tools read, and in 1.2."""

import io
import re
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.scalarstring import DoubleQuotedScalarString, SingleQuotedScalarString

_WORD = re.compile(r"[^\W\d_][\w./ -]*(?<! )|[0-9.]+ ?([kKMG]?bit|[mu]?s|min|%)")
_NOT_TEXT = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")


def _styled(value: Any, flow_from: int) -> Any:
    node: CommentedMap | CommentedSeq
    if isinstance(value, dict):
        node = CommentedMap({_styled(key, 0): _styled(item, flow_from - 1) for key, item in value.items()})
        flat = flow_from == 1 and not any(isinstance(item, dict | list) for item in value.values())
    elif isinstance(value, list):
        node = CommentedSeq([_styled(item, flow_from - 1) for item in value])
        flat = flow_from == 1 and all(isinstance(item, str) for item in value)
    elif isinstance(value, str) and (not _WORD.fullmatch(value) or value.lower() in _NOT_TEXT):
        return SingleQuotedScalarString(value) if value.isprintable() else DoubleQuotedScalarString(value)
    else:
        return value
    if flow_from == 0 or flat:
        node.fa.set_flow_style()
    return node


def write_yaml(data: dict[str, Any], flow_from: int = -1) -> str:
    """From the depth `flow_from` on, a value takes one line."""
    yaml = YAML(pure=True)
    yaml.width = 1 << 30
    yaml.indent(mapping=2, sequence=4, offset=2)
    output = io.StringIO()
    yaml.dump(_styled(data, flow_from), output)
    return output.getvalue()
