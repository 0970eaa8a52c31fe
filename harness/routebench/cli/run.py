"""`routebench run`."""

import signal
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from routebench.cli.results import report
from routebench.errors import InputError
from routebench.model.implementations import IMPLEMENTATIONS
from routebench.model.protocols import PROTOCOLS

_MOST_MISSES_SHOWN = 20


def _words(options: list[str] | None) -> list[str] | None:
    return [word.strip() for option in options for word in option.split(",")] if options else None


def run(
    source: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A file, or a name from `routebench list`.")
    ],
    protocol: Annotated[list[str] | None, Option(metavar="P,..", help=f"{', '.join(PROTOCOLS)}.")] = None,
    impl: Annotated[list[str] | None, Option(metavar="I,..", help=f"{', '.join(IMPLEMENTATIONS)}.")] = None,
    backend: Annotated[
        Literal["netns", "mininet", "docker", "sim"], Option(help="Where labs live.")
    ] = "netns",
    seed: Annotated[int | None, Option(metavar="N", help="The first seed.")] = None,
    repeat: Annotated[int | None, Option(metavar="N", help="Runs of each cell, on successive seeds.")] = None,
    speedup: Annotated[
        float | None, Option(metavar="K", help="Run the routers' clocks K times faster.")
    ] = None,
    overrides: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Set a dotted key of the scenario.")
    ] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Labs side by side. Default: as many as stay valid.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: a new folder under ./out.")] = None,
    resume: Annotated[bool, Option("--resume", help="Finish an interrupted sweep in --out.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the results in --out.")] = False,
    pcap: Annotated[bool, Option("--pcap", help="Capture each link.")] = False,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask cluster.")] = None,
) -> None:
    """Run a scenario, and print the comparison."""
    from routebench.analysis.expectations import missed_expectations
    from routebench.cli.progress import ProgressListener
    from routebench.model.planner import plan_runs
    from routebench.model.scenario import load_scenario
    from routebench.run.sweep import run_sweep

    if resume and overwrite:
        raise InputError("--resume keeps what --overwrite removes; give one of them")
    scenario = load_scenario(source, overrides or ())
    plans = plan_runs(
        scenario,
        protocols=_words(protocol),
        impls=_words(impl),
        backend=backend,
        seed=seed,
        repeat=repeat,
        speedup=speedup,
        pcap=pcap,
    )
    listener = ProgressListener()
    try:
        with closing(listener):
            folder = run_sweep(
                plans,
                out,
                description=scenario.description,
                jobs=jobs,
                if_present="resume" if resume else "overwrite" if overwrite else "refuse",
                scheduler=scheduler,
                listener=listener,
            )
    except KeyboardInterrupt:
        if listener.folder:
            print(
                f"interrupted: {listener.done} of {listener.runs} runs are kept; "
                f"to finish, run the same command with --out {listener.folder} --resume",
                file=sys.stderr,
            )
        raise typer.Exit(128 + signal.SIGINT) from None
    report(folder.path)
    misses = list(missed_expectations(scenario.expect, folder.records))
    for miss in misses[:_MOST_MISSES_SHOWN]:
        print(f"MISSED {miss}")
    if len(misses) > _MOST_MISSES_SHOWN:
        print(f"and {len(misses) - _MOST_MISSES_SHOWN} more")
    if scenario.expect and not misses:
        print(f"expectations met: {', '.join(map(str, scenario.expect))}")
    untrusted = any(record.row["status"] in ("failed", "invalid") for record in folder.records)
    raise typer.Exit(int(untrusted or bool(misses)))
