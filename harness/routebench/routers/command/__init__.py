"""Any routing daemon that a file describes.

rendering.py   its command and files, from the description's templates
daemon.py      its process
"""

import os
import subprocess
from pathlib import Path
from typing import Any

from routebench.errors import InputError, PrerequisiteError
from routebench.model.description import Description
from routebench.model.plan import LinkEvent, Plan, RouterPlan
from routebench.model.protocols import OTHER
from routebench.routers.base import Host
from routebench.routers.command.daemon import CommandDaemon, find_program, refuse_event
from routebench.routers.command.rendering import Rendering

_ANSWER_WITHIN_S = 30.0


def _described(plan: Plan) -> list[tuple[RouterPlan, Description]]:
    """Nothing of a description, not even a template, is run but through this."""
    found = [(router, router.description) for router in plan.routers if router.description]
    if found and not plan.allow_commands:
        description = found[0][1]
        raise InputError(
            f"{description.path} runs the program {description.program!r}, and a scenario may not do that "
            "unasked; if you trust that file, add --allow-commands (in Python, allow_commands=True)"
        )
    return found


def require(plan: Plan) -> None:
    for router, description in _described(plan):
        find_program(description, description.program)
        for path in description.reads:
            if not os.path.exists(path):
                raise PrerequisiteError(f"{description.path}: reads: there is no {path}; check the path")
        Rendering(router, description)
        links = {port.link for port in router.ports}
        for event in plan.events:
            if isinstance(event, LinkEvent) and event.cost and links.intersection(event.links):
                refuse_event(description, "change a cost")
            if event.action in ("withdraw", "announce") and event.target == router.name:
                refuse_event(description, "withdraw or announce externals")


def _version(description: Description, host: Host, logs: Path) -> str:
    """The first line that its `version` command prints."""
    log = logs / f"{description.name}-version.log"
    sandbox = CommandDaemon.open_sandbox(description, host, description.name)
    program, *arguments = description.version
    process = sandbox.spawn([find_program(description, program), *arguments], log)
    try:
        process.wait(_ANSWER_WITHIN_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
        raise InputError(f"{description.path}: version: this command does not end; mend it") from None
    finally:
        sandbox.close()
    return log.read_text(errors="replace").strip().partition("\n")[0][:100]


class CommandFleet:
    def __init__(self, plan: Plan, folder: Path) -> None:
        _described(plan)
        self._logs = folder.absolute() / "logs"
        self._logs.mkdir(mode=0o700, exist_ok=True)
        self._plan = plan
        self._daemons: list[CommandDaemon] = []
        self.versions: dict[str, str] = {}
        self.mechanisms: dict[str, Any] = {"start": "its program starts at release, so its start-up is timed"}
        self.warnings: list[str] = []

    def daemon(self, router: RouterPlan, host: Host) -> CommandDaemon:
        """A fleet learns which description is its own from its first router."""
        description = router.description
        assert description
        if not self._daemons:
            self._account(description)
            if description.version:
                self.versions[description.name] = _version(description, host, self._logs)
        self._daemons.append(CommandDaemon(router, description, host, self._logs))
        return self._daemons[-1]

    def _account(self, description: Description) -> None:
        unused: set[str] = set()
        for router in self._plan.routers:
            if router.impl == description.name:
                unused.update(Rendering(router, description).not_honoured)
        self.mechanisms["description"] = {"file": Path(description.path).name, "sha256": description.digest}
        self.mechanisms["not_honoured"] = dict.fromkeys(sorted(unused), "its description does not use it")
        if description.protocol == OTHER:
            self.warnings.append(
                f"routebench does not know {description.name}'s packets, so the counts of control traffic "
                "leave them out, and control_priority does not favour them"
            )
        if unused:
            names = ", ".join(sorted(unused))
            self.warnings.append(f"{description.name} does not honour {names}: its templates do not use that")

    def close(self) -> None:
        for daemon in self._daemons:
            daemon.kill()
        for daemon in self._daemons:
            daemon.close()


open_fleet = CommandFleet
