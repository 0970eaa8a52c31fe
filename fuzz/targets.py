"""Every target by name."""

import signal
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fuzz import capture, codecs, engines, netlink, topologies
from fuzz.labs import LABS


class Target(NamedTuple):
    check: Callable[[bytes], object]
    seeds: Callable[[], list[bytes]]
    patience: float  # CPU seconds for one input, well above what any needs: past them it hangs
    engine: str | None = None  # `check` then takes a script, and the seeds are single steps

    def run(self, data: bytes) -> object:
        signal.signal(signal.SIGVTALRM, _hung)
        signal.setitimer(signal.ITIMER_VIRTUAL, self.patience)
        try:
            return self.check(data)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _hung(*_: object) -> None:
    raise AssertionError("this input hangs")


TARGETS = {
    **{f"{name}-codec": Target(partial(codecs.check, name), partial(codecs.seeds, name), 2) for name in LABS},
    **{
        f"{name}-engine": Target(partial(engines.play, name), engines.random_steps, 60, name) for name in LABS
    },
    "capture": Target(capture.check, capture.seeds, 10),
    "topology": Target(topologies.check, topologies.seeds, 10),
    "netlink": Target(netlink.check, netlink.seeds, 2),
}
