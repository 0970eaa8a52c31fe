"""Runs a study of studies.toml at one of its sizes, and with --keep stores its summary in results/."""

import argparse
import json
import shlex
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
STUDIES: dict[str, dict[str, Any]] = tomllib.loads((ROOT / "scripts/studies.toml").read_text())
SIZES = {"kernel": "the default size", "full": "the full grid", "sim": "the full grid"}
SIMULATED_SEEDS = 10


def command(name: str, size: str, backend: str) -> list[str]:
    """The arguments of `routebench`."""
    study = STUDIES[name]
    flags = study.get(size, f"--repeat {SIMULATED_SEEDS}" if size == "sim" else "")
    always = shlex.split(study.get("always", ""))
    where = [] if "--backend" in flags else ["--backend", backend]
    return ["run", study.get("scenario", name), *always, *where, *shlex.split(flags)]


def routebench(*arguments: str | Path) -> int:
    return subprocess.call([sys.executable, "-m", "routebench", *arguments])


def describe_machine(manifest: dict[str, Any]) -> str:
    machine = manifest["machine"]
    return f"{machine['cores']} cores of {machine['processor']}, Linux {manifest['kernel']}"


def keep(name: str, size: str, arguments: list[str], out: Path) -> None:
    study, kept = STUDIES[name], ROOT / "results" / name / size
    kept.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(out / "summary.csv", kept.with_suffix(".csv"))
    plots = (out / "plots" / f"{plot}.png" for plot in (study["plot"], "sweep", "comparison"))
    shutil.copyfile(next(plot for plot in plots if plot.exists()), kept.with_suffix(".png"))
    if "router" in study:
        shutil.copyfile(out / "router.csv", f"{kept}-router.csv")
    manifests = [json.loads(path.read_text()) for path in sorted(out.glob("runs/*/manifest.json"))]
    versions = {tool: version for each in manifests for tool, version in each["versions"].items()}
    speedup = max(each["speedup"] for each in manifests)
    where = "SIMULATED in virtual time" if size == "sim" else "on the kernel"
    again = len(list(out.glob("tries/*")))
    runs = f"{len(manifests)} runs" + (f", {again} of them tried again after an invalid try" if again else "")
    facts = {
        "what": f"{where}{f', SPED UP {speedup:g}x' if speedup != 1 else ''}, {runs}",
        "size": study.get(f"{size}_is", SIZES[size]),
        "command": shlex.join(["routebench", *arguments]),
        "machine": describe_machine(manifests[0]),
        "versions": ", ".join(f"{tool} {version}" for tool, version in versions.items()),
        "date": manifests[0]["started"][:10],
    }
    kept.with_suffix(".txt").write_text("".join(f"{key}: {value}\n" for key, value in facts.items()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=STUDIES)
    parser.add_argument("--backend", default="netns")
    parser.add_argument("--full", action="store_true", help="the published grid at real speed")
    parser.add_argument("--short", action="store_true", help="the form that CI runs")
    parser.add_argument("--keep", action="store_true")
    parser.add_argument("--resume", type=Path, metavar="DIR", help="run in this folder, or finish it")
    options = parser.parse_args()
    size = "sim" if options.backend == "sim" else "full" if options.full else "kernel"
    size = "short" if options.short else size
    out = options.resume or Path("out", f"{options.name}-{size}-{time.strftime('%Y%m%d-%H%M%S')}")
    arguments = command(options.name, size, options.backend)
    print(shlex.join(["routebench", *arguments]), flush=True)
    status = routebench(*arguments, "--retry", "1", "--out", out, *["--resume"] * bool(options.resume))
    if options.short or status not in (0, 1) or not (out / "summary.csv").exists():
        return status
    if (router := STUDIES[options.name].get("router")) and routebench("report", out, "--router", router):
        return 1
    if options.keep:
        keep(options.name, size, arguments, out)
    return status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
