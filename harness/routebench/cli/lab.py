"""`routebench lab`: a lab that stays up between commands. docs/lab.md describes it."""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

from routebench.arguments import link_target
from routebench.cli.run_options import IMPL_HELP, AllowCommandsFlag, OwnConfigsFlag, with_own_configs
from routebench.errors import InputError, InvalidMeasurementError, NotConvergedError, RoutebenchError
from routebench.live import control

app = typer.Typer(help="Keep a lab running, and poke at it.", no_args_is_help=True, rich_markup_mode=None)

_Lab = Annotated[str, Argument(metavar="LAB", help="A name from `routebench lab list`.")]
_Router = Annotated[str, Argument(metavar="ROUTER")]
_Json = Annotated[bool, Option("--json", help="Print JSON, not a table.")]
_Setting = Annotated[str | None, Option(metavar="VALUE", help="With `set`.")]
_Wait = Annotated[bool, Option("--wait", help="Wait for convergence, and print the figures.")]
_LINK_ACTIONS = ("down", "blackhole", "shutdown", "up", "set")
_ROUTER_ACTIONS = ("fail", "recover", "stop", "start", "restart", "withdraw", "announce")
_LIST_PATIENCE_S = 5.0


def _ask(lab: str, question: str, **details: Any) -> control.Message:
    return control.ask(control.find(lab), {"ask": question, **details})[0]


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _print_tables(*tables: list[dict[str, Any]]) -> None:
    from routerd.core.table import format_table

    print("\n\n".join(map(format_table, tables)))


def _no_figure(error: RoutebenchError) -> typer.Exit:
    print(f"error: {error}", file=sys.stderr)
    return typer.Exit(1)


def _start_server(request: control.Message) -> control.Message:
    ours, theirs = socket.socketpair()
    with theirs:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "routebench.live.server"],
            stdin=theirs.fileno(),
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
    try:
        with ours:
            return control.exchange(ours, request)[0]
    except BaseException:
        server.terminate()
        server.wait()
        raise


@app.command()
def up(
    scenario: Annotated[str, Argument(metavar="SCENARIO", help="A scenario or topology: a file or a name.")],
    name: Annotated[str | None, Option(metavar="LAB", help="Default: the scenario's.")] = None,
    protocol: Annotated[str | None, Option(metavar="P", help="One of those that `run` takes.")] = None,
    impl: Annotated[str | None, Option(metavar="I", help=IMPL_HELP)] = None,
    allow_commands: AllowCommandsFlag = False,
    own_configs: OwnConfigsFlag = False,
    backend: Annotated[Literal["netns", "mininet", "docker"], Option(help="Where it lives.")] = "netns",
    seed: Annotated[int | None, Option(metavar="N")] = None,
    clock: Annotated[
        Literal["real", "virtual"] | None,
        Option(help="virtual skips idle time while you wait. Default: real."),
    ] = None,
    overrides: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Set a dotted key of the scenario.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Keep its timeline and logs here.")] = None,
    wait: Annotated[bool, Option(help="Return only when forwarding is correct.")] = True,
) -> None:
    """Start a lab, and leave it running."""
    options: dict[str, Any] = {"protocol": protocol, "impl": impl, "backend": backend, "seed": seed}
    options |= {"allow_commands": allow_commands, "clock": clock}
    request = {
        "scenario": scenario,
        "overrides": with_own_configs(overrides, own_configs),
        "options": options,
    }
    started = _start_server(request | {"name": name, "out": out and str(out)})
    _warn(started["warnings"])
    lab = started["name"]
    print(f"{lab} is up; end it with: routebench lab down {lab}\n", flush=True)
    show(lab)
    try:
        if wait:
            sys.stdout.flush()
            _warn(_ask(lab, "settle").get("warnings", ()))
            print("\nforwarding is correct")
    except NotConvergedError as error:
        raise _no_figure(error) from None


@app.command()
def down(
    labs: Annotated[list[str] | None, Argument(metavar="LAB...")] = None,
    every: Annotated[bool, Option("--all", help="Every lab of yours.")] = False,
) -> None:
    """End labs, and all that runs in them."""
    if bool(labs) == every:
        raise InputError("name the labs to end, or give --all; `routebench lab list` shows them")
    for server in list(control.servers()) if every else [control.find(lab) for lab in labs or ()]:
        control.end(server)
        print(f"{server.name} is down")


@app.command("list")
def list_labs(as_json: _Json = False) -> None:
    """List your running labs."""
    rows = []
    for server in control.servers():
        try:
            facts = {"state": "up"} | control.ask(server, {"ask": "facts"}, _LIST_PATIENCE_S)[0]
        except RoutebenchError:
            facts = {"state": "not answering"}
        rows.append({"lab": server.name, "pid": server.pid} | facts)
    print(json.dumps(rows, indent=2)) if as_json else _print_tables(rows)


def _enter(lab: str, router: str, argv: Sequence[str]) -> None:
    from routebench.live.enter import Entrance, run_inside

    _, descriptors = control.ask(control.find(lab), {"ask": "enter", "router": router})
    os.environ[control.INSIDE_VARIABLE] = f"{lab}/{router}"
    raise typer.Exit(run_inside(Entrance(*descriptors), argv))


@app.command("exec", context_settings={"allow_interspersed_args": False})
def execute(
    lab: _Lab, router: _Router, command: Annotated[list[str], Argument(metavar="COMMAND...")]
) -> None:
    """Run a command in a router's network, and exit with its status."""
    argv = command[1:] if command[0] == "--" else command
    if not argv:
        raise InputError(f"the command is missing; try: routebench lab exec {lab} {router} ip route")
    _enter(lab, router, argv)


@app.command()
def shell(lab: _Lab, router: _Router) -> None:
    """Open your shell in a router's network."""
    _enter(lab, router, [os.environ.get("SHELL") or "/bin/sh"])


@app.command()
def show(
    lab: _Lab,
    router: Annotated[str | None, Argument(metavar="[ROUTER]")] = None,
    topic: Annotated[str, Argument(metavar="[TOPIC]", help="neighbors, routes, database, ...")] = "routes",
    as_json: _Json = False,
) -> None:
    """Show a lab's routers and links, or what one router's daemon knows."""
    answer = _ask(lab, "overview") if router is None else _ask(lab, "show", router=router, topic=topic)
    if as_json:
        print(json.dumps(answer.get("rows", answer), indent=2))
    elif router is not None and topic == "alternates":
        _print_tables(answer["rows"], _ask(lab, "show", router=router, topic="protection")["rows"])
    else:
        _print_tables(*(answer.values() if router is not None else _overview_tables(answer)))


def _overview_tables(overview: control.Message) -> list[list[dict[str, Any]]]:
    ends = [
        {"link": link["link"], "router": end["router"], "interface": end["interface"]}
        | {"state": end["state"] + (", sends nothing" if end["muted"] else "")}
        | {"loss": f"{100 * end['loss']:g}%", "rate": f"{end['rate'] / 1e6:g}Mbit" if end["rate"] else None}
        | {"mtu": end["mtu"]}
        for link in overview["links"]
        for end in link["ends"]
    ]
    return [overview["routers"], ends]


@app.command()
def link(
    lab: _Lab,
    ends: Annotated[list[str], Argument(metavar="END...", help="Its routers, or its name.")],
    action: Annotated[str, Argument(metavar="|".join(_LINK_ACTIONS))],
    rate: _Setting = None,
    loss: _Setting = None,
    delay: _Setting = None,
    jitter: _Setting = None,
    cost: Annotated[int | None, Option(metavar="N", help="With `set`.")] = None,
    mtu: Annotated[int | None, Option(metavar="BYTES", help="With `set`.")] = None,
    end: Annotated[str | None, Option(metavar="ROUTER", help="Only this router's port.")] = None,
    sender: Annotated[
        str | None, Option("--from", metavar="ROUTER", help="With `blackhole`: only what it sends.")
    ] = None,
    wait: _Wait = False,
) -> None:
    """Cut, heal or change a link."""
    _check_action(action, _LINK_ACTIONS)
    by_end = {"rate": rate, "loss": loss, "delay": delay, "jitter": jitter, "mtu": mtu}
    values: control.Message = {key: value for key, value in by_end.items() if value is not None}
    if action == "set" and end is not None:
        if cost is not None:
            raise InputError("a cost is set on every end; leave out --end")
        values, end = {key: {end: value} for key, value in values.items()}, None
    values |= {
        key: value for key, value in (("cost", cost), ("end", end), ("from", sender)) if value is not None
    }
    _apply(lab, {"link": link_target(ends), "do": action} | values, wait)


@app.command("router")
def change_router(
    lab: _Lab,
    router: _Router,
    action: Annotated[str, Argument(metavar="|".join(_ROUTER_ACTIONS))],
    wait: _Wait = False,
) -> None:
    """Fail, recover or restart a router, or withdraw its externals."""
    _check_action(action, _ROUTER_ACTIONS)
    _apply(lab, {"router": router, "do": action}, wait)


def _check_action(action: str, actions: Sequence[str]) -> None:
    if action not in actions:
        raise InputError(f"{action!r} is no action; end the command with one of {', '.join(actions)}")


def _apply(lab: str, event: control.Message, wait: bool) -> None:
    try:
        answer = _ask(lab, "event", event=event, wait=wait)
    except (InvalidMeasurementError, NotConvergedError) as error:
        raise _no_figure(error) from None
    _warn(answer["warnings"])
    for name, seconds in answer["figures"].items():
        print(f"{name} {seconds:.6f}")
    if wait and answer["speedup"] != 1:
        _warn([f"these are scenario seconds, at a speed-up of {answer['speedup']:g}"])
