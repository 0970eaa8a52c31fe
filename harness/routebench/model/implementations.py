"""The table of implementations: what can route in a node, and what each one speaks.

The planner, the command line, `doctor` and the report take their lists from it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

from routebench.model import files
from routerd.core.address import Family

ENTRY_POINTS = "routebench.implementations"  # public: each names the path of a description
BUILTIN = "builtin"  # the only one that the simulator and a speed-up can drive


@dataclass(frozen=True)
class Implementation:
    name: str
    driver: str  # a module with what routers/base.py asks for
    speaks: Mapping[Family, tuple[str, ...]]
    program: str | None = None  # `doctor` asks it for its --version
    package: str | None = None  # Debian's, which holds that program


IMPLEMENTATIONS = {
    implementation.name: implementation
    for implementation in (
        Implementation(
            BUILTIN,
            "routebench.routers.builtin",
            {"ipv4": ("rip", "ospf", "eigrp"), "ipv6": ("rip", "ospf", "eigrp", "dopt")},
        ),
        Implementation(
            "frr",
            "routebench.routers.frr",
            {
                "ipv4": ("rip", "ospf", "eigrp", "isis", "bgp", "babel"),
                "ipv6": ("rip", "ospf", "isis", "bgp", "babel"),
            },
            program="zebra",
            package="frr",
        ),
        Implementation(
            "bird",
            "routebench.routers.bird",
            {"ipv4": ("rip", "ospf", "bgp", "babel"), "ipv6": ("rip", "ospf", "bgp", "babel")},
            program="bird",
            package="bird2",
        ),
    )
}


def default_implementation(protocol: str) -> str:
    """The first that speaks it, in either family."""
    speakers = (name for name, each in IMPLEMENTATIONS.items() if protocol in chain(*each.speaks.values()))
    return next(speakers, BUILTIN)


def named_descriptions() -> dict[str, Callable[[], Path]]:
    """Ours and those of installed packages. Calling one gives its file, and only that imports a package."""
    from importlib.metadata import EntryPoint, entry_points

    def path_of(point: EntryPoint) -> Path:
        return Path(point.load())

    added = {point.name: partial(path_of, point) for point in entry_points(group=ENTRY_POINTS)}
    return {**added, **{name: partial(Path, path) for name, path in files.bundled("daemons").items()}}
