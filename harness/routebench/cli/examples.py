"""The examples that end each command's help."""

from collections.abc import Iterator

import typer
from typer.models import CommandInfo

EXAMPLES = {
    "run": ["run demo --backend sim", "run ring6 --protocol ospf,isis --set profile=default"],
    "survey": ["survey mesh24 --backend sim --fail links --do blackhole"],
    "check": ["check mesh24", "check wan.csv --json"],
    "convert": ["convert weights.intra --to yaml > isp.yaml"],
    "schema": ["schema > routebench.schema.json"],
    "decode": ["decode out/demo/runs/001-*/captures/*.cap"],
    "report": ["report out/demo"],
    "explain": ["explain out/demo"],
    "compare": ["compare out/before out/after"],
    "doctor": ["doctor --json"],
    "clean": ["clean"],
    "list": ["list"],
    "lab up": ["lab up ring4 --name ring --protocol bgp"],
    "lab down": ["lab down ring"],
    "lab list": ["lab list"],
    "lab exec": ["lab exec ring r1 ping -c1 fd00:ff::3"],
    "lab shell": ["lab shell ring r1"],
    "lab show": ["lab show ring", "lab show ring r1 neighbors"],
    "lab link": ["lab link ring r1 r2 down --wait", "lab link ring r3 r4 set --loss 10%"],
    "lab router": ["lab router ring r2 fail"],
}


def commands_of(app: typer.Typer, above: str = "") -> Iterator[tuple[str, CommandInfo]]:
    for command in app.registered_commands:
        yield above + str(command.name or getattr(command.callback, "__name__", "")), command
    for group in app.registered_groups:
        if group.typer_instance:
            yield from commands_of(group.typer_instance, f"{above}{group.name} ")


def epilog(examples: list[str]) -> str:
    """The backspace keeps the lines as they are."""
    heading = "Examples:" if len(examples) > 1 else "Example:"
    return "\n".join(["\b", heading, *(f"  routebench {example}" for example in examples)])


def add_examples(app: typer.Typer) -> None:
    for name, command in commands_of(app):
        if name in EXAMPLES:
            command.epilog = epilog(EXAMPLES[name])
    for group in app.registered_groups:
        group.epilog = epilog(
            [each[0] for name, each in EXAMPLES.items() if name.startswith(f"{group.name} ")]
        )
