"""Splits a script into commands. Nothing is run or expanded, so only a plain command can be followed."""

import re
import shlex
from collections.abc import Iterator
from typing import NamedTuple

from routebench.model.document import Where

_OPENS, _CLOSES = ("if", "for", "while", "until", "case", "{", "("), ("fi", "done", "esac", "}", ")")
_LEADS = ("then", "else", "elif", "do", "!")
_TESTS = ("[", "[[", "test", "grep", "false", "which", "command", "ping")  # run for their exit status
_SEPARATORS = re.compile(r"[;&|()]+")
_DISCARDED_OUTPUT = re.compile(r"\s(?:[12&]?>>?\s*/dev/null|2>&1)")
_HERE_DOCUMENT = re.compile(r"""(?<!<)<<-?\s*['"]?(\w+)""")
_MOST_LINES_IN_QUOTES = 200


class Command(NamedTuple):
    where: Where
    words: list[str]
    certain: bool  # false if a condition decides whether it runs, or it is part of a pipe


def _words(text: str) -> list[str] | None:
    """None while a quotation is open."""
    lexer = shlex.shlex(_DISCARDED_OUTPUT.sub(" ", text), posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    try:
        return list(lexer)
    except ValueError:
        return None


def _logical_lines(text: str) -> Iterator[tuple[int, list[str] | None]]:
    lines, position = text.split("\n"), 0
    while position < len(lines):
        first, pending = position, ""
        while True:
            pending += lines[position]
            position += 1
            continued = pending.endswith("\\")
            words = None if continued else _words(pending)
            if words is not None or position in (len(lines), first + _MOST_LINES_IN_QUOTES):
                break
            pending = pending[:-1] if continued else pending + "\n"
        if words and (document := _HERE_DOCUMENT.search(pending)):
            while position < len(lines) and lines[position].strip() != document[1]:
                position += 1
            position += 1
        yield first, words


def _simple_commands(words: list[str]) -> Iterator[tuple[str, list[str], str]]:
    """Each with the signs before and after it."""
    before = ""
    command: list[str] = []
    for word in [*words, ";"]:
        if _SEPARATORS.fullmatch(word):
            yield before, command, word
            before, command = word, []
        else:
            command.append(word)


def commands_in(text: str, where: Where, numbered: bool) -> Iterator[Command]:
    """With `numbered`, `text` is the whole file that `where` names."""
    depth = 0
    for offset, words in _logical_lines(text):
        place = Where(where.source, offset + 1) if numbered else where
        if words is None:
            yield Command(place, ["'"], certain=False)
            continue
        conditional = False
        for before, command, after in _simple_commands(words):
            while command and command[0] in (*_OPENS, *_CLOSES, *_LEADS):
                word = command.pop(0)
                depth = max(0, depth + (word in _OPENS) - (word in _CLOSES))
            conditional = before in ("||", "|") or (before == "&&" and conditional)
            certain = not (depth or conditional or after == "|" or "(" in before + after)
            conditional |= bool(command) and command[0] in _TESTS
            if certain and command[:1] == ["exit"]:
                return
            if command:
                yield Command(place, command, certain)
            depth += command[-1:] == ["{"]
