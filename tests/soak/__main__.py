"""Runs labs in a row with faults at seeded moments. Fails on a leftover, or on a wrong number marked ok."""

import argparse
import shutil
import sys
import tempfile
from collections import Counter
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from random import Random
from statistics import median

from routebench.backends import netns
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from tests.soak import answer, sandbox, trial

FAULTS = ("none", *trial.VICTIMS, "disk")
STATUSES = ("ok", "unsettled", "invalid", "failed", "none")
# Of the undisturbed labs, on a machine that may be busy. A harness that is never `ok` is never wrong.
LEAST_OK_SHARE = 0.5


def deal(labs, rng):
    """The first lab is undisturbed, and shows how long one lasts."""
    rest = [
        "disk",
        *islice(cycle([*trial.VICTIMS, "none", "harness", "router", "observer", "none"]), labs - 2),
    ]
    rng.shuffle(rest)
    return ["none", *rest]


def draw_moment(fault, life_s, rng):
    """Most fall where the routers run, and in the tear-down, though set-up takes longer."""
    if fault == "disk":  # while there is still something to write
        return trial.Moment(rng.uniform(0, answer.DURATION_S / 2), "loading")
    if rng.random() < 1 / 3:
        return trial.Moment(rng.uniform(0, life_s), "the start")
    return trial.Moment(rng.uniform(0, answer.DURATION_S + 0.1), "loading")


def print_counts(counts):
    print(f"{'fault':10}" + "".join(f"{status:>10}" for status in (*STATUSES[:-1], "no result")))
    for fault in (*FAULTS, "too late", "resumed"):
        print(f"{fault:10}" + "".join(f"{counts[fault, status]:10}" for status in STATUSES))


def soak(labs, seed, folder):
    rng, counts, wrong, lives = Random(seed), Counter(), [], []
    plans = plan_runs(load_scenario(answer.SCENARIO))
    netns.require(plans[0])  # once, and not in each fork
    with sandbox.small_disk(folder / "disk"):
        box = sandbox.Sandbox(folder)
        for number, fault in enumerate(deal(labs, rng), 1):
            out = (folder / "disk" if fault == "disk" else folder) / str(number)
            dice = Random(rng.random())
            moment = draw_moment(fault, median(lives or [0]), dice)
            result = trial.run(plans, out, box, fault, moment, dice)
            counts[fault if result.struck or fault == "none" else "too late", result.status] += 1
            if fault == "none":
                lives.append(result.wall_s)
            if fault == "disk":
                (out.parent / "filler").unlink(missing_ok=True)
                resumed = trial.run(plans, out, box, "none", moment, dice, "resume")
                counts["resumed", resumed.status] += 1
                result.wrong += resumed.wrong + ([] if result.struck else ["the disk was never filled"])
            for each in result.wrong:
                print(f"{out}, {fault} {moment.after_s:.3f} s after {moment.since}: {each}", flush=True)
            wrong += result.wrong
            if any(each.startswith("left") for each in result.wrong):
                break  # it would be charged to every later lab
            if not result.wrong:
                shutil.rmtree(out, ignore_errors=True)
    print_counts(counts)
    print(f"{box.namespaces_followed} network namespaces followed; {len(wrong)} things wrong")
    if unproven := counts["none", "ok"] < LEAST_OK_SHARE * len(lives):
        print("too few undisturbed labs were ok to prove anything; run it on a quieter machine")
    sys.stdout.flush()
    return int(bool(wrong or unproven))


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--labs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.labs < len(FAULTS):
        parser.error(f"--labs: give {len(FAULTS)} or more, so that each fault has one")
    folder = Path(tempfile.mkdtemp(prefix="routebench-soak-"))
    status = sandbox.enter(partial(soak, options.labs, options.seed, folder))
    if not status:
        shutil.rmtree(folder)
    return status


if __name__ == "__main__":
    sys.exit(main())
