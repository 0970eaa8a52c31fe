"""The `routebench` command. Each command imports what it needs when it runs, so that --help is quick.

run.py       run; run_options.py holds its flags, and progress.py shows how far it is
survey.py    survey; survey_table.py prints its result
files.py     check, convert, schema, decode and list
results.py   report and compare; steps.py shows how far the report is
explain.py   explain
lab.py       lab
machine.py   doctor
clean.py     clean

json_output.py prints what --json asks for. examples.py ends each help, and completion.py answers the shell.
"""

import gc
import os
import signal
import sys

import typer

from routebench import __version__
from routebench.cli import clean, examples, explain, files, lab, machine, results, run, survey
from routebench.errors import InputError, RoutebenchError

EXIT_BAD_INPUT = 2
_OBJECTS_BETWEEN_COLLECTIONS = (
    50_000  # with Python's 700, it searches the libraries again and again as they load
)

app = typer.Typer(
    help="Build a network on the kernel, hurt it, and measure how long routing is wrong.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=examples.epilog(["doctor", "run demo --backend sim", "run -h"]),
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    run.run,
    survey.survey,
    files.check,
    files.convert,
    files.schema,
    files.decode,
    results.report,
    explain.explain,
    results.compare,
    machine.doctor,
    clean.clean,
):
    app.command()(command)
app.command("list")(files.list_bundled)
app.add_typer(lab.app, name="lab")
examples.add_examples(app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"routebench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print it."
    ),
) -> None:
    pass


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app()
    except RoutebenchError as error:
        for fault in error.faults if isinstance(error, InputError) else [error]:
            print(f"error: {fault}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)
    finally:
        gc.freeze()  # or Python would search them once more as it exits
