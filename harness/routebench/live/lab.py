"""`routebench.Lab`. Every name here without an underscore is public, and described in docs/api.md."""

import os
import shlex
import subprocess
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from routebench.arguments import Source, as_overrides, as_source, link_target
from routebench.errors import InputError, LabError
from routebench.live.enter import command_for
from routebench.live.planning import LivePlanner
from routebench.live.session import Measurement, Session

_warn = partial(warnings.warn, stacklevel=4)


class Lab:
    """A scenario's network, running for the length of a `with` block. Its schedule is left out.

    Entering the block waits until the start has converged, unless `wait` is false.
    """

    def __init__(
        self,
        scenario: Source,
        *,
        protocol: str | None = None,
        impl: str | None = None,
        backend: str = "netns",
        seed: int | None = None,
        overrides: Mapping[str, Any] | None = None,
        out: str | os.PathLike[str] | None = None,
        wait: bool = True,
        clock: str | None = None,
        allow_commands: bool = False,
        own_configs: bool = False,
    ) -> None:
        source, settings = as_source(scenario), as_overrides(overrides, own_configs)
        self._planner = LivePlanner(
            source,
            settings,
            backend=backend,
            protocol=protocol,
            impl=impl,
            seed=seed,
            clock=clock,
            allow_commands=allow_commands,
        )
        self._out = None if out is None else Path(out)
        self._wait = wait
        self._session: Session | None = None

    def __enter__(self) -> Self:
        if self._session:
            raise LabError("a lab runs once; make a new Lab")
        self._session = session = Session(self._planner, self._out)
        try:
            session.tell_warnings(_warn)
            if self._wait:
                session.settle()
                session.tell_warnings(_warn)
        except BaseException:
            session.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._live.close()

    @property
    def _live(self) -> Session:
        if not self._session:
            raise LabError("the lab is not running; write: with Lab(...) as lab")
        return self._session

    @property
    def loopbacks(self) -> dict[str, str]:
        """Each router's address."""
        return self._live.loopbacks()

    def apply(self, **event: Any) -> None:
        """Any event, with the keys that it has in a scenario but no time. `from_` stands for `from`."""
        self._live.apply({"from" if key == "from_" else key: value for key, value in event.items()})
        self._live.tell_warnings(_warn)

    def cut(self, *link: str, silent: bool = False) -> None:
        """Take the carrier from a link, given by its ends or its name. If `silent`, the carrier stays."""
        self.apply(link=link_target(link), do="blackhole" if silent else "down")

    def heal(self, *link: str) -> None:
        """End any cut or shutdown."""
        self.apply(link=link_target(link), do="up")

    def fail(self, router: str) -> None:
        """Its daemon and its forwarding go, with no goodbye. Its neighbours keep their carrier."""
        self.apply(router=router, do="fail")

    def recover(self, router: str) -> None:
        self.apply(router=router, do="recover")

    def wait_for_convergence(
        self, *, timeout: float | None = None, quiet: float | None = None
    ) -> Measurement:
        """Measure the latest event, or before any the start. It returns trusted figures, or raises.

        It waits up to `timeout` for forwarding to be correct, then for `quiet` with no change.
        """
        measurement = self._live.measure(timeout, quiet)
        self._live.tell_warnings(_warn)
        return measurement

    def routes(self, router: str) -> dict[str, list[str]]:
        """From its kernel: for each router that it has a route to, the next-hop routers."""
        return self._live.routes(router)

    def show(self, router: str, topic: str) -> list[dict[str, Any]]:
        """The daemon's own account of `neighbors`, `routes`, `database` and so on."""
        return self._live.show(router, topic)

    def exec(
        self, router: str, command: str | Sequence[str | os.PathLike[str]], *, timeout: float | None = 60
    ) -> "subprocess.CompletedProcess[str]":
        """Run a program in the router's network. A string is split into words; no shell reads it."""
        try:
            argv = shlex.split(command) if isinstance(command, str) else [os.fspath(word) for word in command]
        except ValueError as error:
            raise InputError(f"cannot split the command ({error}); give a list of words") from None
        if not argv:
            raise InputError("the command is empty; name a program")
        entrance = self._live.entrance(router)
        try:
            done = subprocess.run(
                command_for(entrance, argv),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=timeout,
                pass_fds=entrance,
            )
        except subprocess.TimeoutExpired as expired:
            expired.cmd = argv
            raise
        finally:
            entrance.close()
        done.args = argv
        return done
