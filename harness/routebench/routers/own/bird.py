"""BIRD with a lab's own configuration. It checks the file beforehand, and starts at the release."""

import re
import subprocess

from routebench.model.own.node import OwnNode
from routebench.routers.bird.daemon import BirdDaemon, read_log
from routebench.routers.own.daemon import OwnDaemon
from routebench.routers.peer.daemon import Job
from routebench.routers.peer.messages import LogReader

_CONFIGURATION, _CONTROL, _ANSWERS = "/etc/bird/bird.conf", "/run/bird/bird.ctl", "/run/bird/check.out"
# On the first line, so that the others keep their numbers.
_LOGGING = 'log stderr all; timeformat log "%s.%6f"; '
_REJECTION = re.compile(r"bird\.conf:(\d+):\d+ (.*)")


class OwnBird(OwnDaemon):
    dialect = BirdDaemon.dialect
    installed = staticmethod(BirdDaemon.installed)

    @staticmethod
    def programs_of(node: OwnNode) -> list[str]:
        return ["bird"]

    def open_log(self) -> LogReader:
        return read_log(self.private_log)

    def loading(self) -> Job:
        self.sandbox.write(_CONFIGURATION, _LOGGING + self.text())
        answers = self.sandbox.path(_ANSWERS)
        answers.unlink(missing_ok=True)
        check = self.sandbox.spawn([self.installation.program("bird"), "-p", "-c", _CONFIGURATION], answers)
        while check.poll() is None:
            yield
        if check.returncode:
            lines, words = self.node.configuration, answers.read_text(errors="replace")
            rejection = _REJECTION.search(words)
            where = lines[min(int(rejection[1]), len(lines)) - 1].where if rejection else self.node.files[-1]
            why = self.hide_secrets(rejection[2] if rejection else " ".join(words.split()))
            self.give_up(f"{where}: BIRD {self.installation.version('bird')} rejects this line: {why}")

    def releasing(self) -> Job:
        control = self.sandbox.path(_CONTROL)
        control.unlink(missing_ok=True)
        self.spawn("bird", [self.installation.program("bird"), "-f", "-c", _CONFIGURATION, "-s", _CONTROL])
        yield from self.connecting("bird", control)

    def stopping(self, restart: bool) -> Job:
        yield from self.ending(["bird"], subprocess.Popen.terminate)

    def changing_cost(self, interface: str) -> Job:
        raise NotImplementedError("the planner refuses a new cost for BIRD's own configuration")

    def questions(self, topic: str) -> list[tuple[str, str]]:
        speaking = [each for each in self.node.protocols if each != "bgp"]
        commands = {
            "neighbors": ["protocols", *(f"{each} neighbors" for each in speaking)],
            "routes": ["route"],
            "database": ["route all", *(["ospf lsadb"] if "ospf" in speaking else [])],
            "bfd": ["bfd sessions"],
        }
        return [("bird", f"show {command}") for command in commands.get(topic, ())]
