"""Commands that read result folders."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from routebench.cli.json_output import JsonFlag, print_json
from routebench.cli.steps import showing_steps
from routebench.errors import InputError, PrerequisiteError

_Folder = Annotated[Path, typer.Argument(help="A folder that `routebench run` wrote.", readable=False)]


@contextmanager
def _writing_into(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise PrerequisiteError(
            f"{folder}: {error.strerror}; mend that, then: routebench report DIR"
        ) from None


def results_document(folder: Path) -> dict[str, Any]:
    """Writes the report, and returns the tables for `--json`."""
    from routebench.analysis.statistics import summarize
    from routebench.record.results import load_results
    from routebench.report.files import write_report
    from routebench.report.wording import provenance

    results = load_results(folder)
    with _writing_into(folder), showing_steps() as show:
        page = write_report(results, show)
    tables = {"runs": results.runs, "events": results.events, "summary": summarize(results)}
    if results.failures is not None:
        tables = {"failures": results.failures} | tables
    return {"folder": folder, "report": page, "source": provenance(results)} | tables


def report(
    folder: _Folder,
    router: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show one router's view instead, and write router.csv.")
    ] = None,
) -> None:
    """Print a result folder's tables, and write its report again."""
    from rich.console import Console

    from routebench.analysis.one_router import summarize_router
    from routebench.cli.survey_table import print_survey
    from routebench.record.layout import ROUTER_FILE
    from routebench.record.results import load_results
    from routebench.report.files import write_report, write_summary
    from routebench.report.terminal import print_results, print_router

    results = load_results(folder)
    if results.runs.empty:
        raise InputError(f"{folder}: no run has finished; run the same command again with --resume")
    with _writing_into(folder):
        if router is None:
            (print_results if results.failures is None else print_survey)(Console(), results)
            with showing_steps() as show:
                page = write_report(results, show)
            print(f"\nreport: {page}")
            if not results.events.empty:
                print(f"each event in words: routebench explain {shlex.quote(str(folder))}")
        else:
            summary = summarize_router(results, router)
            print_router(Console(), results, summary)
            write_summary(results, summary, ROUTER_FILE)


def compare(old: _Folder, new: _Folder, as_json: JsonFlag = False) -> None:
    """Say what changed beyond noise. Exits with 1 on a regression, or if something could not be compared.

    Example: routebench compare out/before out/after
    """
    from rich.console import Console

    from routebench.analysis import compare as analysis
    from routebench.record.results import load_results
    from routebench.report.terminal import print_comparison

    comparison = analysis.compare(load_results(old), load_results(new))
    if as_json:
        print_json({"passed": comparison.passed, "regressed": comparison.regressed} | vars(comparison))
    else:
        print_comparison(Console(), comparison)
    raise typer.Exit(int(not comparison.passed))
