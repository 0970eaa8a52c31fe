"""Routers that are adjacent, and steps against them: forge, alter in flight, wait, cut and restart.

A script is a byte that picks the lab, then steps of a fixed size.
"""

import json
from random import Random

from fuzz.codecs import decode
from fuzz.edits import Choices, edited
from fuzz.labs import Heard, Lab, plans_of
from routebench.model.plan import LinkEvent, RouterEvent
from routerd.bfd.packet import CONTROL, ECHO
from routerd.core.address import Prefix, address_size
from routerd.core.messages import DISCARD, Channel

STEPS, STEP_SIZE = 150, 32
_MOST_PACKETS = 50_000  # far more than any script needs: a storm that feeds itself
_LARGEST_PAYLOAD = 65535 - 20
_TOPICS = ("neighbors", "routes", "database", "interfaces", "bfd", "counters")


class Session:
    def __init__(self, engine: str, lab_number: int) -> None:
        plans = plans_of(engine)
        self._bfd = engine == "bfd"
        self._to_alter = 0
        self._random = Random(0)
        self.lab = Lab(plans[lab_number % len(plans)])
        self.lab.intercept = self._intercept
        self.lab.converge()

    def step(self, data: bytes) -> None:
        choices = Choices(data)
        choices.one_of((self._forge,) * 13 + (self._waylay, self._wait, self._hurt))(choices)
        self.lab.run_for(0.002)

    def finish(self) -> None:
        """A forged route may stay as long as its adjacency does. No damage may outlast that."""
        lab, self._to_alter = self.lab, 0
        _check_tables(lab)
        lab.run_for(4.5)  # past every dead time
        _check_tables(lab)
        for action in ("down", "up"):
            lab.apply(LinkEvent(lab.now, action, "", tuple(range(len(lab.plan.links)))))
            lab.run_for(0.1)
        lab.converge()
        _check_tables(lab)
        lab.close()

    def _is_ours(self, channel: Channel) -> bool:
        return (channel in (CONTROL, ECHO)) == self._bfd

    def _pick(self, choices: Choices) -> Heard:
        kinds = [kind for kind in self.lab.heard if self._is_ours(kind[0])]
        return choices.one_of(self.lab.heard[choices.one_of(kinds)])

    def _deliver_edited(self, heard: Heard, choices: Choices) -> None:
        packet = edited(self.lab.as_received(heard), self._pick(choices).packet, choices)
        self.lab.deliver(heard.receiver, packet)

    def _forge(self, choices: Choices) -> None:
        self._deliver_edited(self._pick(choices), choices)

    def _waylay(self, choices: Choices) -> None:
        """Packets in flight have the sequence numbers that the receiver expects."""
        self._to_alter = choices.below(32)
        self._random.seed(choices.take(4))
        self._hurt(choices)

    def _intercept(self, heard: Heard) -> bool:
        packet = heard.packet
        assert self.lab.sent < _MOST_PACKETS, "the routers keep each other sending"
        assert len(packet.payload) <= _LARGEST_PAYLOAD
        if packet.channel is not ECHO:  # whatever a router was fed, what it sends is well formed
            decode(packet, packet.payload)
        if not self._to_alter or not self._is_ours(packet.channel):
            return False
        self._to_alter -= 1
        if self._random.randrange(3):
            return False
        self._deliver_edited(heard, Choices(self._random.randbytes(STEP_SIZE)))
        return True

    def _wait(self, choices: Choices) -> None:
        self.lab.run_for(choices.one_of((0.01, 0.1, 0.1, 0.3, 0.3, 1.1, 1.1, 4.5)))

    def _hurt(self, choices: Choices) -> None:
        lab = self.lab
        action = choices.one_of(("down", "up", "up", "blackhole", "set", "restart"))
        if action == "restart":
            lab.apply(RouterEvent(lab.now, action, choices.one_of(lab.plan.routers).name))
        else:
            cost = 1 + choices.below(3) if action == "set" else None
            lab.apply(LinkEvent(lab.now, action, "", (choices.below(len(lab.plan.links)),), cost=cost))
        lab.run_for(0.1)


def _check_tables(lab: Lab) -> None:
    """Each route could be handed to a kernel, and each table shown."""
    size = address_size(lab.plan.family)
    for node in lab.nodes.values():
        for prefix, hops in node.table.items():
            assert len(prefix.network) == size and prefix == Prefix.covering(*prefix), prefix
            for hop in hops:
                assert hop == DISCARD or (hop.interface in node.interfaces and len(hop.gateway) == size), hop
        if node.router:
            json.dumps([node.router.show(lab.now, topic) for topic in _TOPICS], allow_nan=False)


def play(engine: str, script: bytes) -> Lab:
    session = Session(engine, script[0])
    for start in range(1, len(script), STEP_SIZE):
        session.step(script[start : start + STEP_SIZE])
    session.finish()
    return session.lab


class Stepper:
    """Takes a fuzzer's inputs as single steps, since a lab for each would leave it a few inputs a second.

    `script` replays the session so far.
    """

    def __init__(self, engine: str) -> None:
        self._engine = engine
        self._sessions = 0
        self._session: Session | None = None
        self.script = b""

    def __call__(self, data: bytes) -> None:
        if self._session is None:
            self._sessions += 1
            self.script = bytes([self._sessions % 256])
            self._session = Session(self._engine, self.script[0])
        self.script += data[:STEP_SIZE].ljust(STEP_SIZE, b"\0")
        self._session.step(self.script[-STEP_SIZE:])
        if len(self.script) > STEPS * STEP_SIZE:
            self._session.finish()
            self._session = None


def random_script(seed: int) -> bytes:
    """Successive seeds take the engine's labs in turn."""
    return bytes([seed % 256]) + Random(seed).randbytes(STEPS * STEP_SIZE)


def random_steps() -> list[bytes]:
    return [Random(seed).randbytes(STEP_SIZE) for seed in range(STEPS)]
