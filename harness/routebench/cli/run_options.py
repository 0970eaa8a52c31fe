"""The flags that `run` and `survey` share. A new one is a field of `RunOptions`, and both then take it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from routebench.cli.json_output import JsonFlag
from routebench.errors import InputError
from routebench.model.implementations import IMPLEMENTATIONS
from routebench.model.protocols import PROTOCOLS

if TYPE_CHECKING:
    from routebench.model.scenario import Scenario

IMPL_HELP = f"{', '.join(IMPLEMENTATIONS)}, babeld, or a file that describes a daemon."
AllowCommandsFlag = Annotated[
    bool, Option("--allow-commands", help="Let a daemon's description run its program.")
]


OwnConfigsFlag = Annotated[
    bool,
    Option("--own-configs", help="Run a containerlab or Kathará lab as written: its addresses and files."),
]


def with_own_configs(overrides: list[str] | None, own_configs: bool) -> list[str]:
    return [*(overrides or ()), *(["own_configs=true"] if own_configs else [])]


def split_words(options: list[str] | None) -> list[str] | None:
    return [word.strip() for option in options for word in option.split(",")] if options else None


@dataclass(frozen=True)
class RunOptions:
    protocol: Annotated[list[str] | None, Option(metavar="P,..", help=f"{', '.join(PROTOCOLS)}.")] = None
    impl: Annotated[list[str] | None, Option(metavar="I,..", help=IMPL_HELP)] = None
    allow_commands: AllowCommandsFlag = False
    backend: Annotated[Literal["netns", "mininet", "docker", "sim"], Option(help="Where labs live.")] = (
        "netns"
    )
    seed: Annotated[int | None, Option(metavar="N", help="The first seed.")] = None
    repeat: Annotated[int | None, Option(metavar="N", help="Runs of each cell, on successive seeds.")] = None
    speedup: Annotated[float | None, Option(metavar="K", help="Run the routers' clocks K times faster.")] = (
        None
    )
    clock: Annotated[
        Literal["real", "virtual"] | None,
        Option(help="virtual skips idle time, and does not count waiting for a core. Default: real."),
    ] = None
    overrides: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Set a dotted key of the scenario.")
    ] = None
    jobs: Annotated[
        int | None, Option(metavar="N", help="Labs side by side. Default: as many as stay valid.")
    ] = None
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: a new folder under ./out.")] = None
    resume: Annotated[bool, Option("--resume", help="Finish an interrupted sweep in --out.")] = False
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the results in --out.")] = False
    retry: Annotated[int, Option(metavar="N", help="Redo an invalid run, up to N times.")] = 0
    pcap: Annotated[bool, Option("--pcap", help="Capture each link.")] = False
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask cluster.")] = None
    own_configs: OwnConfigsFlag = False
    as_json: JsonFlag = False

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise InputError("--resume keeps what --overwrite removes; give one of them")

    def load(self, source: str) -> "Scenario":
        from routebench.model.scenario import load_scenario

        return load_scenario(source, with_own_configs(self.overrides, self.own_configs))

    def for_planning(self) -> dict[str, Any]:
        """The keywords of `plan_runs`."""
        return {
            "protocols": split_words(self.protocol),
            "impls": split_words(self.impl),
            "backend": self.backend,
            "seed": self.seed,
            "repeat": self.repeat,
            "speedup": self.speedup,
            "clock": self.clock,
            "pcap": self.pcap,
            "allow_commands": self.allow_commands,
        }

    def for_running(self) -> dict[str, Any]:
        """The keywords of `run_sweep`."""
        return {
            "out": self.out,
            "jobs": self.jobs,
            "if_present": "resume" if self.resume else "overwrite" if self.overwrite else "refuse",
            "retry": self.retry,
            "scheduler": self.scheduler,
        }


def takes_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer a flag for each field, in place of the command's parameter `options`."""
    shared = inspect.signature(RunOptions).parameters
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]

    @wraps(command)
    def gathered(**arguments: Any) -> None:
        options = RunOptions(**{name: arguments.pop(name) for name in shared})
        command(options=options, **arguments)

    parameters = [*own, *shared.values()]
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathered
