"""YAML to a document. It builds from ruamel's events, so limits hold while it reads and no tag runs."""

import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from routebench.errors import InputError
from routebench.model import limits
from routebench.model.document import Items, Plain, Table, Where
from routerd.core.text import TextError, check_pasted

_STANDARD_TAG = re.compile(r"!|tag:yaml\.org,2002:(str|int|float|bool|null|map|seq|merge)")
_QUOTED_OR_TAB = re.compile(r"""(?<![^\s\[{,:])("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|\t""")
_INDENTING_TAB = re.compile(r" *\t\s*[^\s#]")
_COMMENT_OR_LINK = re.compile(r"""(?<!\S)#.*|\b(ends|endpoints)["']? *:""")
_ECHO = re.compile(r"""(,? but (found|got) |(?<=character) |(?<=alias) |(?<=handle) )['"].*""", re.DOTALL)


def read_yaml(text: str, source: str, numbered: bool = True) -> Any:
    """`numbered` is False for the value of a flag, which has no lines to name."""
    builder = _Builder(source, numbered)
    try:
        check_pasted(text)
        builder.count_links(text)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return builder.build(YAML(typ="safe", pure=True).parse(builder.without_tabs(text)))
    except TextError as error:
        raise builder.at(error.line - 1).error(str(error)) from None
    except ReaderError as error:
        where = builder.at(text.count("\n", 0, error.position))
        raise where.error("a control character stands here; remove it, or give a text file") from None
    except MarkedYAMLError as error:
        raise builder.syntax_error(error, text) from None
    except (AssertionError, ValueError, OverflowError):  # how ruamel refuses a %YAML line or a \U escape
        raise Where(source).error("this is not YAML 1.2; check its directives and escapes") from None


def _joined(text: str) -> str:
    """JSON escapes a character past U+FFFF as two halves. Half of one is a ValueError."""
    return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16")


class _Builder:
    def __init__(self, source: str, numbered: bool) -> None:
        self._source = source
        self._numbered = numbered
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its height
        self._count = 0
        self._deepest = 0
        self._events: Iterator[Any] = iter(())

    def at(self, line_index: int) -> Where:
        return Where(self._source, line_index + 1 if self._numbered else None)

    def count_links(self, text: str) -> None:
        """From the text, since ruamel would take seconds to get that far."""
        links = (match for match in _COMMENT_OR_LINK.finditer(text) if match[1])
        if surplus := next(islice(links, limits.LINKS, None), None):
            where = self.at(text.count("\n", 0, surplus.start()))
            raise where.error(f"more links than the limit of {limits.LINKS:,}; use fewer")

    def without_tabs(self, text: str) -> str:
        """YAML allows tabs between tokens, and all through JSON, but ruamel does not."""
        lines = text.split("\n")
        for index, line in enumerate(lines):
            if re.search(r"[\[{]{%d}" % (limits.NESTING + 1), line):  # noqa: UP031
                raise self._too_deep(self.at(index))
            if "\t" in line and not _INDENTING_TAB.match(line):
                lines[index] = _QUOTED_OR_TAB.sub(lambda match: match[1] or " ", line)
        if text.lstrip().startswith("{"):
            lines = [line.lstrip() for line in lines]
        return "\n".join(lines)

    def syntax_error(self, error: MarkedYAMLError, text: str) -> InputError:
        """Says what is wrong without a character of the file, which may hold a secret."""
        mark = error.problem_mark or error.context_mark
        lines = text.split("\n")
        index = min(mark.line, len(lines) - 1)
        if _INDENTING_TAB.match(lines[index]):
            return self.at(index).error("a tab indents this line; YAML needs spaces")
        problem = _ECHO.sub("", str(error.problem))
        opened = error.context_mark
        if opened and self._numbered and opened.line != index:
            problem += f" ({error.context} from line {opened.line + 1})"
        return self.at(index).error(
            f"this is not valid YAML: {problem}; check the indentation and brackets, "
            "and put quotes round a value that holds ':' or starts with a sign such as > or @"
        )

    def build(self, stream: Iterator[Any]) -> Any:
        self._events = stream
        root = None
        for event in stream:
            if isinstance(event, events.DocumentStartEvent):
                value = self._value(next(stream), 0)
                if value is not None and root is not None:
                    raise self.at(event.start_mark.line).error("a second document starts here; keep one")
                root = root if value is None else value
        return root

    @staticmethod
    def _too_deep(where: Where) -> InputError:
        return where.error(f"values are nested more than {limits.NESTING} deep; flatten them")

    def _grow(self, size: int, depth: int, where: Where) -> None:
        self._count += size
        self._deepest = max(self._deepest, depth)
        if depth > limits.NESTING:
            raise self._too_deep(where)
        if self._count > limits.VALUES:
            raise where.error(
                f"with its aliases spelled out the file has more than {limits.VALUES:,} values; use fewer"
            )

    def _value(self, event: Any, depth: int) -> Any:
        where = self.at(event.start_mark.line)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise where.error("an alias has no finished anchor above it; define one, or quote the value")
            value, size, height = self._anchors[event.anchor]
            self._grow(size, depth + height, where)
            return value
        if event.tag and not _STANDARD_TAG.fullmatch(str(event.tag)):
            raise where.error("a YAML tag is not read here; remove it, or quote a value that starts with !")
        count, deepest, self._deepest = self._count, self._deepest, 0
        if isinstance(event, events.ScalarEvent):
            self._grow(1 + len(event.value) // 100, depth, where)
            quoted = event.style or str(event.tag).endswith(":str")
            value = _joined(event.value) if quoted else Plain(event.value) if event.value else None
        else:
            self._grow(1, depth, where)
            read = self._table if isinstance(event, events.MappingStartEvent) else self._items
            value = read(where, depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._count - count, self._deepest - depth)
        self._deepest = max(deepest, self._deepest)
        return value

    def _items(self, where: Where, depth: int) -> Items:
        items = Items(where)
        while not isinstance(event := next(self._events), events.SequenceEndEvent):
            items.add(self._value(event, depth), self.at(event.start_mark.line))
            if len(items) > limits.ENTRIES:
                raise where.error(f"a list is over the limit of {limits.ENTRIES:,} entries; make it shorter")
        return items

    def _table(self, where: Where, depth: int) -> Table:
        table = Table(where)
        merged: list[Any] = []
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            here = self.at(event.start_mark.line)
            key, value = self._value(event, depth), self._value(next(self._events), depth)
            if not isinstance(key, str):
                raise here.error("a key must be a word; put it in quotes")
            if key == "<<" and isinstance(key, Plain):
                merged.extend(value if isinstance(value, Items) else [value])
                if not all(isinstance(other, Table) for other in merged):
                    raise here.error("<< merges keys and values; give it an alias of a mapping")
            elif key in table:
                first = table.places[key].line
                if "secret" in table and key != "secret":  # an unquoted one may have split at its commas
                    raise here.error("a duplicate key beside a secret; remove it, and quote the secret")
                raise here.error(f"duplicate key {key!r}, first on line {first or 1}; remove or rename one")
            else:
                table.put(str(key), value, here)
        for other in merged:
            for key, value in other.items():
                if key not in table:
                    table.put(key, value, other.places[key])
        return table
