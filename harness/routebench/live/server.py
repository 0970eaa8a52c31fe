"""The process behind `routebench lab up`. It holds one session until SIGTERM, or until the lab ends.

Its first request comes on standard input, a socket, so that no key stands in its command line.
"""

import os
import re
import select
import signal
import socket
import threading
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path

from routebench.errors import NotConvergedError, RoutebenchError
from routebench.live import control
from routebench.live.control import Message
from routebench.live.planning import LivePlanner
from routebench.live.session import Session


class _RequestHandler:
    """Answers each caller in a thread of its own, since some wait for minutes."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._one_event = threading.Lock()  # so that a figure is that of its own event

    def serve(self, listener: socket.socket) -> None:
        ended = self._session.ended
        while ended not in select.select([listener.fileno(), ended], [], [])[0]:
            caller, _ = listener.accept()
            if control.is_own(caller):
                threading.Thread(target=self._serve_caller, args=[caller], daemon=True).start()
            else:
                caller.close()

    def _serve_caller(self, caller: socket.socket) -> None:
        with caller, suppress(EOFError, ConnectionError):
            request, _ = control.receive(caller)
            try:
                if request["ask"] == "enter":
                    with closing(self._session.entrance(request["router"])) as entrance:
                        control.send(caller, {}, entrance)
                else:
                    control.send(caller, self._answer(request))
            except RoutebenchError as error:
                control.send(caller, control.refusal(error))

    def _answer(self, request: Message) -> Message:
        session, plan = self._session, self._session.plan
        match request["ask"]:
            case "facts":
                facts = {"protocol": plan.protocol, "impl": plan.impl, "backend": plan.backend}
                return facts | {"routers": len(plan.routers), "folder": str(session.folder)}
            case "overview":
                return session.overview()
            case "show":
                return {"rows": session.show(request["router"], request["topic"])}
            case "settle":
                session.settle(quiet=0)
                warnings: list[str] = []
                session.tell_warnings(warnings.append)
                return {"warnings": warnings}
            case "event":
                return self._apply(request["event"], request["wait"])
        raise RoutebenchError("the lab was started by another version of routebench; start it again")

    def _apply(self, event: Message, wait: bool) -> Message:
        session = self._session
        warnings: list[str] = []
        with self._one_event:
            if wait:  # what came before must not be counted; but the event may be what mends the lab
                with suppress(NotConvergedError):
                    session.settle(timeout=session.silence)
            session.apply(event)
            session.tell_warnings(warnings.append)
            figures = asdict(session.measure()) if wait else {}
        if figures and session.plan.clock == "virtual":
            warnings.append("these seconds are those of the VIRTUAL CLOCK")
        return {"warnings": warnings, "figures": figures, "speedup": session.plan.speedup}


def _name_after(scenario: str) -> str:
    return "-".join(re.findall(r"[A-Za-z0-9]+", scenario))[:40] or "lab"


def _run(starter: socket.socket) -> None:
    request, _ = control.receive(starter)
    planner = LivePlanner(request["scenario"], request["overrides"], **request["options"])
    name = _name_after(planner.plan.scenario) if request["name"] is None else request["name"]
    out = None if request["out"] is None else Path(request["out"])
    with control.listen(name) as listener, closing(Session(planner, out)) as session:
        warnings = [f"a live lab leaves out the scenario's {key!r}" for key in planner.left_out]
        session.tell_warnings(warnings.append)
        control.send(starter, {"name": name, "warnings": warnings})
        os.chdir("/")
        with open(os.devnull, "wb") as nowhere:  # or a caller that reads the starter's output would wait on
            os.dup2(nowhere.fileno(), 2)
        _RequestHandler(session).serve(listener)


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # nothing may interrupt the teardown
    raise KeyboardInterrupt


def main() -> None:
    signal.signal(signal.SIGTERM, _interrupt)
    with socket.socket(fileno=0) as starter, suppress(KeyboardInterrupt, EOFError, ConnectionError):
        try:
            _run(starter)
        except RoutebenchError as error:
            control.send(starter, control.refusal(error))


if __name__ == "__main__":
    main()
