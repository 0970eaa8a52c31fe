"""A table of links, as a spreadsheet saves it: CSV with commas, semicolons or tabs."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from routebench.errors import InputError
from routebench.model import limits
from routebench.model.document import Where
from routebench.model.formats.graph import Attributes, Graph, listing
from routebench.model.formats.weights import NUMBER, read_weight, scale_weights

_DELIMITERS = ",;\t|"
_ROWS_ABOVE_HEADER = 20
_LONGEST_HEADING = 60
_MOST_ROWS = 2 * limits.LINKS + 1  # enough to be refused as too many links
_THING = "(?:router|node|site|device|host|switch|end|endpoint|side|name|id)*"
_COST = "(?:link|igp|ospf|isis)?(?:cost|weight|metric)"
_BACK = "(?:back|backward|reverse|rev|return|ba|btoa|za|b|z|2|21)"
_FORTH = "(?:forward|fwd|ab|atob|az|a|1|12)?"
# What a column holds, by its heading in lower case with only letters and digits.
_HEADINGS = {
    "source": f"{_THING}(?:source|src|from|local|left|start|origin|a|u|1){_THING}",
    "target": f"{_THING}(?:target|dst|dest|destination|to|remote|right|peer|neighbou?r|b|z|v|2){_THING}",
    "cost": f"{_FORTH}{_COST}{_FORTH}",
    "cost_back": f"{_BACK}{_COST}|{_COST}{_BACK}",
    "speed": "speed|bandwidth|bw|capacity",
    "delay": "delay|latency",
    "rate": "rate",
    "loss": "loss",
    "mtu": "mtu",
    "area": "area",
}
_WITH_UNITS = ("speed", "delay", "rate", "loss")
_UNIT = re.compile(r"[\s_(\[]+(us|µs|ms|s|%|[kmg]?(?:bit/s|bps|bit|b/s))[)\]]?$", re.IGNORECASE)
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[\s'\u2019][0-9]{3})+(?:[.,][0-9]+)?")


class _Row(NamedTuple):
    cells: list[str]
    where: Where


class _Column(NamedTuple):
    position: int
    heading: str
    unit: str = ""


def _rows(text: str, delimiter: str, source: str) -> Iterator[_Row]:
    """Those that hold something, and are no comment."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, has_odd_quote = 1, text.count('"') % 2
    try:
        for written in reader:
            cells, where = [cell.strip() for cell in written], Where(source, line)
            if has_odd_quote and any("\n" in cell for cell in cells):
                raise where.error("a quote is never closed; close it, or get the whole file")
            if any(cells) and not re.match(r"# |sep=", cells[0]):
                yield _Row([" ".join(cell.split()) for cell in cells], where)
            line = reader.line_num + 1
    except csv.Error as error:
        raise Where(source, line).error(f"this is not valid CSV: {error}; mend it") from None


def _meaning(heading: str) -> tuple[str | None, str]:
    heading = heading[:_LONGEST_HEADING]
    unit = _UNIT.search(heading)
    word = re.sub(r"[\W_]", "", heading[: unit.start() if unit else None].lower())
    key = next((key for key, pattern in _HEADINGS.items() if re.fullmatch(pattern, word)), None)
    return key, unit[1] if unit else ""


def _is_header(row: _Row) -> bool:
    """A link from router a to router b is no header: a number follows it."""
    keys = {_meaning(cell)[0] for cell in row.cells[:100]}
    return {"source", "target"} <= keys and not any(NUMBER.match(cell) for cell in row.cells)


def _find_header(text: str, source: str) -> tuple[str, _Row] | None:
    for delimiter in (each for each in _DELIMITERS if each in text):
        rows = islice(_rows(text, delimiter, source), _ROWS_ABOVE_HEADER)
        with suppress(InputError):  # then it is no table with this delimiter
            if header := next(filter(_is_header, rows), None):
                return delimiter, header
    return None


def _columns(header: _Row, graph: Graph) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    unread = []
    for position, heading in enumerate(header.cells):
        key, unit = _meaning(heading)
        if key is None:
            unread += [heading] if heading else []
        elif key in columns:
            raise header.where.error(
                f"the columns {columns[key].heading!r} and {heading!r} both mean {key}; remove or rename one"
            )
        else:
            columns[key] = _Column(position, heading, unit)
    if unread:
        graph.remarks.append(f"left out: the column{'s' * (len(unread) > 1)} {listing(unread)}")
    return columns


def _number(cell: str, delimiter: str, where: Where) -> str:
    """With a decimal point, whatever the spreadsheet's language. Other text comes back as it is."""
    cell = re.sub(r"[\uff0c-\uff19]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    if _AMBIGUOUS.fullmatch(cell) and (delimiter != "," or "," in cell):
        whole, part = re.split("[.,]", cell)
        raise where.error(
            f"{cell} may mean {whole}{part} or {float(f'{whole}.{part}'):g}; "
            "save the numbers with no thousands separator, and not with three decimals"
        )
    if _GROUPED.fullmatch(cell):
        cell = re.sub(r"[\s'\u2019]", "", cell)
    return re.sub(r"^([0-9]+),([0-9]+)(?![0-9.,])", r"\1.\2", cell)


def _link_keys(cells: dict[str, str], columns: dict[str, _Column], graph: Graph) -> Attributes:
    keys: Attributes = {key: cells[key] for key in ("mtu", "area") if key in cells}
    for key in (key for key in _WITH_UNITS if key in cells):
        column = columns[key]
        if not NUMBER.fullmatch(cells[key]):
            keys[key] = cells[key]
        elif column.unit:
            keys[key] = cells[key] + column.unit
        elif (remark := f"the column {column.heading} has numbers with no unit") not in "".join(
            graph.remarks
        ):
            example = {"delay": "ms", "loss": "%"}.get(key, "Mbit")
            graph.remarks.append(f"{remark}, which are left out; head it '{column.heading} ({example})'")
    return keys


def _add_links(graph: Graph, rows: list[_Row], columns: dict[str, _Column], delimiter: str) -> None:
    def cells_of(row: _Row) -> dict[str, str]:
        found = {key: "".join(row.cells[each.position : each.position + 1]) for key, each in columns.items()}
        return {
            key: cell if key in ("source", "target", "area") else _number(cell, delimiter, row.where)
            for key, cell in found.items()
            if cell
        }

    table = [(cells_of(row), row.where) for row in rows]
    pairs = {(cells.get("source"), cells.get("target")) for cells, _ in table}
    for cells, where in table:
        if not {"source", "target"} <= cells.keys():
            raise where.error("this row does not name two routers; mend it, or remove it if it is no link")
        source, target, keys = cells["source"], cells["target"], _link_keys(cells, columns, graph)
        forth, back = (
            {"weight": read_weight(cells[key], where)} if key in cells else {}
            for key in ("cost", "cost_back")
        )
        if "cost_back" in columns:
            graph.join(source, target, forth, True, where, keys)
            graph.join(target, source, back or forth, True, where, keys)
        else:
            graph.join(source, target, forth, (target, source) in pairs, where, keys)
    graph.lists_both_directions = "cost_back" in columns
    scale_weights(graph)


def _without_header(text: str, source: str) -> tuple[str, list[_Row], dict[str, _Column]]:
    """Two routers, and perhaps a cost and a cost back."""
    delimiter = max(_DELIMITERS, key=lambda each: (each != "," and each in text, text.count(each)))
    rows = list(islice(_rows(text, delimiter, source), _MOST_ROWS))
    width = max((position for row in rows for position, cell in enumerate(row.cells, 1) if cell), default=0)
    names = {cell for row in rows[1:] for cell in row.cells[:2]}
    first = rows[0] if rows else _Row([], Where(source))
    costs = [cell for cell in first.cells[2:] if cell]
    is_link = all(map(NUMBER.match, costs)) if costs else not names or not names.isdisjoint(first.cells[:2])
    if not (2 <= width <= 4 and is_link and all(first.cells[:2]) and len(first.cells) > 1):
        raise first.where.error(
            "no row heads a table of links; name the columns of the two routers 'from' and 'to', "
            "and that of the cost, if any, 'cost'"
        )
    keys = ("source", "target", "cost", "cost_back")[:width]
    return delimiter, rows, {key: _Column(position, key) for position, key in enumerate(keys)}


def read_edge_table(text: str, source: str, by_name: bool) -> Graph | None:
    """None if no row heads such a table, unless the file's name says that it is one."""
    graph = Graph(Where(source))
    found = _find_header(text, source)
    if found:
        delimiter, header = found
        columns = _columns(header, graph)
        below = (
            row for row in _rows(text, delimiter, source) if (row.where.line or 0) > (header.where.line or 0)
        )
        rows = list(islice((row for row in below if row.cells != header.cells), _MOST_ROWS))
        for row in (row for row in rows if any(row.cells[len(header.cells) :])):
            raise row.where.error(
                f"this row has more cells than the header; quote a value that holds {delimiter!r}"
            )
        if _is_a_link(header, rows):
            graph.remarks.clear()
            found = None
    if not found:
        if not by_name and not _is_plain_list(text):
            return None
        delimiter, rows, columns = _without_header(text, source)
    _add_links(graph, rows, columns, delimiter)
    return graph


def _is_a_link(header: _Row, rows: list[_Row]) -> bool:
    """With no costs, the first link of routers a, b and c looks like a header."""
    names = {cell for row in rows for cell in row.cells}
    return not any(header.cells[2:]) and not names.isdisjoint(header.cells[:2])


def _is_plain_list(text: str) -> bool:
    lines = [line for line in text.split("\n") if line.strip()]
    return bool(lines) and all(re.fullmatch(r"[^,;:]+[,;][^,;:]+[,;] *[0-9.]+ *", line) for line in lines)
