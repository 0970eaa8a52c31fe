"""Prints a Mininet topology as a routebench one. It takes --custom and --topo as `mn` does."""

import argparse
import runpy
import sys
import warnings
from contextlib import redirect_stdout
from typing import Any

from mininet import topo, topolib
from mininet.util import buildTopo

from routebench.errors import InputError, RoutebenchError
from routebench.mininet import from_topo
from routebench.model.yaml_writer import write_yaml

_BUILT_IN = {
    "single": topo.SingleSwitchTopo,
    "linear": topo.LinearTopo,
    "tree": topolib.TreeTopo,
    "torus": topolib.TorusTopo,
}


def _build(custom: str | None, wanted: str) -> Any:
    try:
        topos = _BUILT_IN | (runpy.run_path(custom).get("topos", {}) if custom else {})
    except Exception as error:
        raise InputError(f"{custom}: {type(error).__name__}: {error}; mend the file or its path") from None
    if wanted.partition(",")[0] not in topos:
        raise InputError(f"--topo {wanted}: give one of {', '.join(topos)}, or add it to `topos` in --custom")
    try:
        return buildTopo(topos, wanted)
    except Exception as error:
        raise InputError(f"--topo {wanted}: {type(error).__name__}: {error}; check its arguments") from None


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m routebench.mininet", description=__doc__)
    parser.add_argument("--custom", metavar="FILE", help="a Python file that defines `topos`; it is run")
    parser.add_argument("--topo", metavar="NAME[,ARG..]", required=True)
    parser.add_argument("--switches", choices=["lan", "router"], default="lan", help="what a switch becomes")
    options = parser.parse_args()
    try:
        with redirect_stdout(sys.stderr):
            built = _build(options.custom, options.topo)
        with warnings.catch_warnings(record=True, action="always") as remarks:
            topology = from_topo(built, options.switches)
    except RoutebenchError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    for remark in remarks:
        print(f"warning: {remark.message}", file=sys.stderr)
    print(write_yaml(topology), end="")
    return 0


if __name__ == "__main__":
    sys.exit(main())
