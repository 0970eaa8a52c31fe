"""Commands that read a file and build nothing."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from routebench.cli import completion
from routebench.cli.json_output import JsonFlag, print_json
from routebench.cli.run_options import OwnConfigsFlag, with_own_configs
from routebench.errors import InputError

_Source = Annotated[
    str, typer.Argument(metavar="FILE", help="A file, or a bundled name.", autocompletion=completion.sources)
]


def check(source: _Source, own_configs: OwnConfigsFlag = False, as_json: JsonFlag = False) -> None:
    """Validate a scenario or topology, and say what it holds."""
    from routebench.model.describe import check_facts, check_file

    overrides = with_own_configs(None, own_configs)
    if not as_json:
        print(check_file(source, overrides))
        return
    try:
        print_json({"valid": True, "errors": [], **check_facts(source, overrides)})
    except InputError as error:
        print_json({"valid": False, "errors": error.faults, "warnings": []})
        raise


def schema() -> None:
    """Print a JSON Schema of scenarios and topologies, with which an editor completes and checks them."""
    from routebench.model.json_schema import json_schema

    print_json(json_schema())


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
    pcap: Annotated[list[Path], typer.Argument(help="pcap or pcapng files.", readable=False)],
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False,
) -> None:
    """Print the routing packets in captures, through routerd's own codecs. Several are merged by time."""
    from routebench.decode.command import decode_files

    for line in decode_files(pcap, as_json):
        print(line)


def list_bundled() -> None:
    """List the bundled scenarios and topologies."""
    from routebench.model import describe

    entries = describe.list_bundled()
    width = max(len(name) for _, name, _ in entries)
    for kind, name, description in entries:
        print(f"{kind:9}{name:{width}}  {description}")
