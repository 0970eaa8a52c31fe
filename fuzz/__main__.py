"""python -m fuzz [TARGET ...]: each target in turn, under atheris."""

import argparse
import io
import os
import subprocess
import sys
import time
import traceback
import zlib
from contextlib import redirect_stderr
from pathlib import Path

import atheris

_LONGEST_INPUT = 8192


def _instrumented_target(name: str):
    """Instrumenting is slow, and the simulator's branches would only distract the fuzzer."""
    packages = ["routerd", "routebench"] if name in ("capture", "topology") else ["routerd"]
    with (
        redirect_stderr(io.StringIO()),  # a line for each module
        atheris.instrument_imports(include=packages, enable_loader_override=False),
    ):
        from fuzz.targets import TARGETS
        from routerd.sections import engine_class

        if engine := TARGETS[name].engine:
            engine_class("ospf" if engine.startswith("ospf") else engine)
    return TARGETS[name]


def _fuzz(name: str, seconds: float, folder: Path) -> None:
    """Never returns: libFuzzer ends the process."""
    target, corpus = _instrumented_target(name), folder / name
    from fuzz.engines import STEP_SIZE, Stepper

    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed{number}").write_bytes(seed)
    stepper = Stepper(target.engine) if target.engine else None
    if stepper:
        target = target._replace(check=stepper)
    # In CPU time, so that a busy machine fuzzes as much as an idle one.
    end, inputs = time.process_time() + seconds, 0

    def run(data: bytes) -> None:
        nonlocal inputs
        if time.process_time() > end:
            print(f"{name}: {inputs:,} inputs, no fault", flush=True)
            os._exit(0)
        inputs += 1
        try:
            target.run(data)
        except Exception:
            traceback.print_exc()
            failing = stepper.script if stepper else data
            path = folder / f"{name}-{zlib.crc32(failing):08x}.fault"
            path.write_bytes(failing)
            print(f"{name}: a fault; to see it again: python -m fuzz {name} --replay {path}", flush=True)
            os._exit(1)

    longest = STEP_SIZE if stepper else _LONGEST_INPUT
    options = [f"-artifact_prefix={corpus}-", f"-max_len={longest}", "-len_control=0", "-verbosity=0"]
    atheris.Setup([sys.argv[0], *options, "-report_slow_units=600", str(corpus)], run)
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description="Fuzz the codecs and engines.")
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="default: all")
    parser.add_argument("--seconds", type=float, default=40, help="CPU time for each target")
    parser.add_argument("--out", type=Path, default=Path("out/fuzz"), help="for corpora and failing inputs")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run this input once, with no fuzzer")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        _fuzz(arguments.targets[0], arguments.seconds, arguments.out)
    from fuzz.targets import TARGETS

    names = arguments.targets or list(TARGETS)
    if unknown := [name for name in names if name not in TARGETS]:
        parser.error(f"no target {unknown[0]!r}; choose from {', '.join(TARGETS)}")
    if arguments.replay:
        for name in names:
            TARGETS[name].run(arguments.replay.read_bytes())
        return 0
    command = [sys.executable, "-m", "fuzz", "--child", f"--seconds={arguments.seconds}"]
    failed = [name for name in names if subprocess.call([*command, f"--out={arguments.out}", name])]
    if failed:
        print(f"faults in {', '.join(failed)}; their inputs are in {arguments.out}", file=sys.stderr)
    return int(bool(failed))


sys.exit(main())
