"""Commands that read result folders."""

from pathlib import Path
from typing import Annotated

import typer

from routebench.errors import InputError, PrerequisiteError

_Folder = Annotated[Path, typer.Argument(help="A folder that `routebench run` wrote.", readable=False)]


def report(
    folder: _Folder,
    router: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show one router's view instead, and write router.csv.")
    ] = None,
) -> None:
    """Print a result folder's tables, and write its report again."""
    from rich.console import Console

    from routebench.analysis.one_router import summarize_router
    from routebench.record.layout import ROUTER_FILE
    from routebench.record.results import load_results
    from routebench.report.files import write_report, write_summary
    from routebench.report.terminal import print_results, print_router

    results = load_results(folder)
    if results.runs.empty:
        raise InputError(f"{folder}: no run has finished; run the same command again with --resume")
    try:
        if router is None:
            print_results(Console(), results)
            print(f"\nreport: {write_report(results)}")
        else:
            summary = summarize_router(results, router)
            print_router(Console(), results, summary)
            write_summary(results, summary, ROUTER_FILE)
    except OSError as error:
        raise PrerequisiteError(
            f"{folder}: {error.strerror}; mend that, then: routebench report DIR"
        ) from None


def compare(old: _Folder, new: _Folder) -> None:
    """Say what changed beyond noise. Exits with 1 on a regression."""
    from rich.console import Console

    from routebench.analysis import compare as analysis
    from routebench.record.results import load_results
    from routebench.report.terminal import print_comparison

    comparison = analysis.compare(load_results(old), load_results(new))
    print_comparison(Console(), comparison)
    raise typer.Exit(int(comparison.regressed))
