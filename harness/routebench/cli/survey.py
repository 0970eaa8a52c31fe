"""`routebench survey`."""

from typing import Annotated

from typer import Argument, Option

from routebench.cli.run import conclude
from routebench.cli.run_options import RunOptions, split_words, takes_run_options


def _groups(options: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for option in options:
        name, _, links = option.partition("=")
        groups.setdefault(name.strip(), []).extend(filter(None, split_words([links]) or ()))
    return groups


@takes_run_options
def survey(
    source: Annotated[
        str, Argument(metavar="FILE", help="A topology or scenario, or a name from `routebench list`.")
    ],
    options: RunOptions,
    fail: Annotated[
        list[str] | None, Option(metavar="KIND,..", help="links, routers, groups. Default: all.")
    ] = None,
    do: Annotated[
        list[str] | None,
        Option(metavar="WAY,..", help="down (the carrier goes), blackhole (it stays). Default: both."),
    ] = None,
    group: Annotated[
        list[str] | None, Option(metavar="NAME=LINK,..", help="Links that also fail together.")
    ] = None,
    doubles: Annotated[int, Option(metavar="N", help="Add a sample of N double failures.")] = 0,
    doubles_seed: Annotated[int, Option(metavar="N", help="Draws that sample.")] = 1,
) -> None:
    """Fail every link and router in turn, and rank the failures by their harm.

    Example: routebench survey mesh5 --backend sim --protocol ospf,eigrp
    """
    from routebench.cli.progress import showing_progress
    from routebench.survey.conduct import conduct
    from routebench.survey.failures import KINDS, WAYS, Selection

    kinds, ways = split_words(fail) or KINDS, split_words(do) or WAYS
    selection = Selection(kinds, ways, _groups(group or []), doubles, doubles_seed)
    scenario = options.load(source)
    with showing_progress() as listener:
        surveyed = conduct(scenario, selection, options.for_planning(), options.for_running(), listener)
    conclude(surveyed.folder, scenario.expect, surveyed.misses, options.as_json)
