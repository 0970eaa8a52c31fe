"""`routebench run`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from routebench.cli import completion
from routebench.cli.json_output import print_json
from routebench.cli.results import report, results_document
from routebench.cli.run_options import RunOptions, takes_run_options
from routebench.record.statuses import TRUSTED

if TYPE_CHECKING:
    from routebench.model.expect import Expectation
    from routebench.run.folder import ResultFolder

_MOST_MISSES_SHOWN = 20


@takes_run_options
def run(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="A file, or a name from `routebench list`.",
            autocompletion=completion.sources,
        ),
    ],
    options: RunOptions,
) -> None:
    """Run a scenario, and print the comparison.

    Example: routebench run demo --backend sim --repeat 5
    """
    from routebench.analysis.expectations import missed_expectations
    from routebench.cli.progress import showing_progress
    from routebench.model.planner import plan_runs
    from routebench.run.sweep import run_sweep

    scenario = options.load(source)
    plans = plan_runs(scenario, **options.for_planning())
    with showing_progress() as listener:
        folder = run_sweep(
            plans, description=scenario.description, listener=listener, **options.for_running()
        )
    misses = list(missed_expectations(scenario.expect, folder.records))
    conclude(folder, scenario.expect, misses, options.as_json)


def conclude(
    folder: "ResultFolder", expect: Sequence["Expectation"], misses: Sequence[str], as_json: bool
) -> NoReturn:
    """Writes the report, prints the results, and exits with 1 on an untrusted run or a missed expectation."""
    passed = not misses and all(record.row["status"] in TRUSTED for record in folder.records)
    if as_json:
        print_json({"passed": passed, "missed": misses} | results_document(folder.path))
    else:
        report(folder.path)
        for miss in misses[:_MOST_MISSES_SHOWN]:
            print(f"MISSED {miss}")
        if len(misses) > _MOST_MISSES_SHOWN:
            print(f"and {len(misses) - _MOST_MISSES_SHOWN} more")
        if expect and not misses:
            print(f"expectations met: {', '.join(map(str, expect))}")
    raise typer.Exit(int(not passed))
