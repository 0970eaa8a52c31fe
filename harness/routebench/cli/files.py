"""Commands that read a file and build nothing."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

_Source = Annotated[str, typer.Argument(metavar="FILE", help="A file, or a bundled name.")]


def check(source: _Source) -> None:
    """Validate a scenario or topology, and say what it holds."""
    from routebench.model.describe import check_file

    print(check_file(source))


def convert(
    source: _Source, to: Annotated[Literal["yaml", "json", "clab"], typer.Option(help="The format to print.")]
) -> None:
    """Print a topology in another format."""
    from routebench.model.describe import convert_file

    text, warnings = convert_file(source, to)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(text.rstrip("\n"))


def decode(
    pcap: Annotated[Path, typer.Argument(help="A pcap or pcapng file.", readable=False)],
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False,
) -> None:
    """Print the routing packets in a capture, through routerd's own codecs."""
    from routebench.decode.command import decode_file

    for line in decode_file(pcap, as_json):
        print(line)


def list_bundled() -> None:
    """List the bundled scenarios and topologies."""
    from routebench.model import describe

    entries = describe.list_bundled()
    width = max(len(name) for _, name, _ in entries)
    for kind, name, description in entries:
        print(f"{kind:9}{name:{width}}  {description}")
