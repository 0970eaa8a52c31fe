"""`routebench explain`."""

import shutil
import sys
import textwrap
from itertools import groupby
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from routebench.cli.json_output import JsonFlag, print_json
from routebench.errors import InputError
from routebench.record.layout import RESULT_FILE, RUNS_FOLDER

_WIDEST = 110


def _print_paragraph(text: str) -> None:
    """On one line in a pipe, so that it can be searched."""
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, _WIDEST)
        print(
            textwrap.fill(text, width, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
        )
    else:
        print(f"  {text}")


def explain(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="A result folder, or one run's folder in it.", readable=False)
    ],
    every_run: Annotated[
        bool, Option("--all", help="Every run. Default: one of each cell, or a survey's failures.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Tell each event in words: who noticed it, what it cost, and what would help.

    Example: routebench explain out/demo
    """
    from routebench.record.results import load_results
    from routebench.report.stories import one_run_a_cell, tell, tell_failures
    from routebench.report.wording import provenance

    run = folder.resolve()
    is_one_run = run.parent.name == RUNS_FOLDER and (run / RESULT_FILE).exists()
    results = load_results(run.parents[1] if is_one_run else folder)
    runs = results.runs
    if is_one_run:
        runs = runs[runs["run"] == run.name]
    if runs.empty:
        raise InputError(f"{folder}: no run has finished; run the same command again with --resume")
    left_out = 0
    if is_one_run or every_run:
        stories = tell(results, runs)
    elif results.failures is not None:
        stories = iter(tell_failures(results, results.failures))
    else:
        runs = one_run_a_cell(results)
        stories, left_out = tell(results, runs), len(results.runs) - len(runs)
    if as_json:
        print_json({"source": provenance(results), "runs_left_out": left_out, "explanations": list(stories)})
        return
    print(f"{runs['scenario'].iloc[0]}: {provenance(results)}")
    warnings = dict(zip(runs["run"], runs.get("warnings", []), strict=False))
    for (name, cell), of_run in groupby(stories, key=lambda story: (story.run, story.cell)):
        print(f"\n{cell} ({name})")
        for story in of_run:
            _print_paragraph(story.text)
        if warning := warnings.pop(name, ""):
            _print_paragraph(f"warning: {warning}")
    if left_out:
        print(f"\nThese are {len(runs)} of {len(results.runs)} runs, one of each cell; --all tells them all.")
