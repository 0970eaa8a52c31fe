"""Reads BIRD's files into one text, so that BIRD has no `include` to follow and no log to open."""

import posixpath
import re
from fnmatch import fnmatchcase

from routebench.model.own.mounts import Mount, Mounts
from routebench.model.own.node import Line, OwnNode
from routebench.model.own.timers import time_bird

FILES = ("/etc/bird/bird.conf", "/etc/bird.conf", "/usr/local/etc/bird.conf", "/usr/local/etc/bird/bird.conf")
_FEATURES = {r"\bmpls (domain|table)\b": "MPLS", r'\bvrf "': "VRFs", r"\bprotocol evpn\b": "EVPN"}
_COMMENT_OR_TEXT = re.compile(r'"[^"\n]*"|#[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_INCLUDE = re.compile(r'\s*include\s*"([^"]*)"\s*;')
_LOGGING = re.compile(r'(?:^|(?<=[;{}]))\s*(?:log|mrtdump)\s(?:"[^"\n]*"|[^;"]){0,500};')
_SECRET = re.compile(r'\b(?:password|secret)\s+(?:"([^"]+)"|([\w:]+))')


def find_file(mounts: Mounts) -> Mount | None:
    return next(filter(None, map(mounts.find, FILES)), None)


def _blank(match: re.Match[str]) -> str:
    """Lines keep their numbers."""
    return " " + "\n" * match[0].count("\n")


def _expand(node: OwnNode, mounts: Mounts, file: Mount) -> list[Line]:
    lines = mounts.lines(file)
    text = "\n".join(line.text for line in lines)
    text = _COMMENT_OR_TEXT.sub(lambda match: match[0] if match[0][0] == '"' else _blank(match), text)
    for match in _LOGGING.finditer(text):
        where = lines[text.count("\n", 0, match.end() - len(match[0].lstrip()))].where
        node.leave_out(where, "`log` and `mrtdump` lines; the daemon logs to the run's folder")
    expanded = []
    for (where, _), rest in zip(lines, _LOGGING.sub(_blank, text).split("\n"), strict=True):
        if include := _INCLUDE.match(rest):
            folder, pattern = posixpath.split(posixpath.join(posixpath.dirname(file.inside), include[1]))
            names = mounts.names_in(posixpath.normpath(folder)) if set(pattern) & set("*?[") else None
            for name in (
                [pattern] if names is None else [name for name in names if fnmatchcase(name, pattern)]
            ):
                included = mounts.find(f"{folder}/{name}")
                if included is None:
                    raise where.error("this includes a file that the lab does not give to the node; add it")
                expanded += _expand(node, mounts, included)
            rest = rest[include.end() :]
        if re.search(r'\binclude\s*"', rest):
            raise where.error("an `include` must begin its line; move it")
        if rest.strip():
            expanded.append(Line(where, rest))
    return expanded


def read_bird(node: OwnNode, mounts: Mounts, file: Mount) -> None:
    node.program, node.configuration = "bird", _expand(node, mounts, file)
    for line in node.configuration:
        for pattern, feature in _FEATURES.items():
            if re.search(pattern, line.text):
                raise node.needs(line.where, feature)
    text = " ".join(" ".join(line.text for line in node.configuration).split())
    if not re.search(r"\bprotocol\b", text):
        raise file.where.error(f"the file for {file.inside} names no protocol for BIRD; check its path")
    node.secrets = {
        quoted or bare for line in node.configuration for quoted, bare in _SECRET.findall(line.text)
    }
    node.as_numbers = set(re.findall(r"\blocal (?:[^;]* )?as (\d+)", text))
    for name, number in re.findall(r"\bdefine (\w+) ?= ?(\d+)", text):
        if re.search(rf"\blocal (?:[^;]* )?as {name}\b", text):
            node.as_numbers.add(number)
    time_bird(node, text)
