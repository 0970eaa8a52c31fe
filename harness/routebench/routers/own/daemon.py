"""What FRR and BIRD share when they run a lab's own configuration."""

import re
import time
from abc import abstractmethod
from pathlib import Path
from typing import Any

from routebench.errors import InputError, RoutebenchError
from routebench.model.own.node import OwnNode
from routebench.model.plan import RouterPlan
from routebench.routers.base import Host
from routebench.routers.peer.daemon import PeerDaemon
from routebench.routers.peer.translation import Translation

_PRIVATE_LOG = "/var/log/routers.log"
_ANSWER_WITHIN_S = 30.0


class OwnDaemon(PeerDaemon):
    """Its processes log inside the sandbox. The run's folder gets a copy with the secrets taken out."""

    def __init__(self, router: RouterPlan, host: Host, logs: Path) -> None:
        assert router.own
        self.node = router.own
        super().__init__(router, host, logs)
        self._kept_log, self._copied = self.log, 0
        self.log = self.private_log
        self.log.touch()
        secrets = sorted(map(re.escape, self.node.secrets), key=len, reverse=True)
        self._secret = re.compile(rf"(?<![\w.:/])(?:{'|'.join(secrets) or '(?!)'})(?!\w|[.:/]\d)")
        self._began = time.monotonic()
        self._warnings: dict[str, bool] = {}  # and whether each has been told

    @staticmethod
    @abstractmethod
    def programs_of(node: OwnNode) -> list[str]:
        """The first tells the version."""

    @abstractmethod
    def questions(self, topic: str) -> list[tuple[str, str]]:
        """Each with the process to ask, since a router may speak several protocols."""

    def question(self, topic: str) -> tuple[str, str] | None:
        return next(iter(self.questions(topic)), None)

    def show(self, topic: str) -> list[dict[str, Any]]:
        if not self.questions(topic):
            raise InputError(f"{self.node.name} has no topic {topic!r}; try neighbors, routes or database")
        lines = []
        for process, command in self.questions(topic):
            console = self.consoles.get(process) if self.is_alive() else None
            reply = console.ask(command, _ANSWER_WITHIN_S) if console else None
            if reply is None:
                raise RoutebenchError(f"router {self.node.name!r} does not answer; see {self._kept_log}")
            lines += self.hide_secrets(reply.text).splitlines()
        return [{"line": line} for line in lines if line.strip()]

    def programs(self) -> list[str]:
        return self.programs_of(self.node)

    @staticmethod
    def translate(router: RouterPlan) -> Translation:
        """There is nothing to translate."""
        return Translation(router, "")

    @property
    def private_log(self) -> Path:
        return self.sandbox.path(_PRIVATE_LOG)

    def text(self) -> str:
        """Its line N is `node.configuration[N - 1]`."""
        return "".join(f"{line.text}\n" for line in self.node.configuration)

    def hide_secrets(self, text: str) -> str:
        return self._secret.sub("<redacted>", text)

    def warn(self, reason: str) -> None:
        self._warnings.setdefault(reason, False)

    def give_up(self, reason: str) -> None:
        """The run then fails, with this reason."""
        self._failure = self._failure or reason

    def _copy_log(self) -> None:
        if self.log.stat().st_size == self._copied:
            return
        with self.log.open("rb") as private, self._kept_log.open("a", encoding="utf-8") as kept:
            private.seek(self._copied)
            data = private.read()
            whole_lines = data[: data.rfind(b"\n") + 1]
            self._copied += len(whole_lines)
            kept.write(self.hide_secrets(whole_lines.decode(errors="replace")))

    def release(self, epoch: float) -> None:
        self._began = epoch
        super().release(epoch)

    def take_notes(self) -> list[tuple[float, str, dict[str, Any]]]:
        notes = super().take_notes()
        self._copy_log()
        now = max(0.0, time.monotonic() - self._began)
        notes += [(now, "warning", {"reason": reason}) for reason, told in self._warnings.items() if not told]
        self._warnings = dict.fromkeys(self._warnings, True)
        return notes

    def last_words(self) -> str:
        return self.hide_secrets(super().last_words())

    def close(self) -> None:
        try:
            self._copy_log()
        finally:
            super().close()
