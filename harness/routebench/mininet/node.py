"""routerd as a Mininet node."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Mapping
from ipaddress import ip_interface
from pathlib import Path
from typing import IO, Any

from mininet.node import Node, Switch

from routebench.errors import InputError, RoutebenchError
from routebench.kernel.network import sysctls
from routebench.kernel.sys import system
from routerd.configfile import CONFIG_VARIABLE, parse_config
from routerd.core.errors import StartError
from routerd.linux.sys import libc
from routerd.linux.sys.control_client import DEFAULT_SOCKET, ControlError, ask

_CONFIG_KEYS = ("router_id", "protocol", "family", "profile", "externals", "settings")
_START_WITHIN_S, _STOP_WITHIN_S, _POLL_S = 60.0, 10.0, 0.02
_GROUPS_A_PORT = 4


class Router(Node):  # type: ignore[misc]
    """A node that forwards, and runs routerd on all its interfaces from `net.build()` to `net.stop()`.

    It takes the keys of routerd's configuration, with `interfaces` as a mapping by name, and `loopback`
    and `log`. `protocol` is ospf and `family` ipv4 unless given.
    """

    def __init__(self, name: str, **params: Any) -> None:
        self._daemon: subprocess.Popen[bytes] | None = None
        super().__init__(name, **params)
        if not self.inNamespace:
            self.terminate()
            raise InputError(f"{name}: a Router would change the host's routes; leave out inNamespace=False")

    def config(self, **params: Any) -> Any:
        """Mininet calls this once the links are there."""
        if (first := self.intfList()) and first[0].IP():
            params["ip"] = None  # Mininet would replace the link's address with one that it made up
        result = super().config(**params)
        self.params.update(params)
        self.start_routing()
        return result

    def _interfaces(self) -> list[dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {"lo": {}}
        for interface in self.intfList():
            ends = (interface.link.intf1, interface.link.intf2) if interface.link else ()
            on_lan = any(isinstance(end.node, Switch) for end in ends)
            found[interface.name] = {"network": "broadcast"} if on_lan else {}
        given = self.params.get("interfaces", {})
        for name in given:
            if not isinstance(given, Mapping) or not isinstance(given[name], Mapping):
                raise InputError(f"{self.name}: write interfaces={{'{self.name}-eth0': {{'cost': 5}}}}")
            if name not in found:
                raise InputError(f"{self.name}: no interface {name!r}; it has {', '.join(found)}")
        return [{"name": name, **keys, **given.get(name, {})} for name, keys in found.items()]

    def _configuration(self) -> dict[str, Any]:
        config = {"protocol": "ospf", "family": "ipv4", "router_id": zlib.crc32(self.name.encode()) or 1}
        if written := self.params.get("loopback"):
            try:
                loopback = ip_interface(written)
            except ValueError:
                raise InputError(f"{self.name}: loopback {written!r}: write it like 10.255.0.1/32") from None
            if trouble := self.cmd("ip address replace", loopback, "dev lo"):
                raise RoutebenchError(f"{self.name}: loopback {written}: {trouble.strip()}")
            if loopback.version == 4:
                config["router_id"] = str(loopback.ip)
        given = {key: self.params[key] for key in _CONFIG_KEYS if key in self.params}
        return config | given | {"interfaces": self._interfaces()}

    def _in_namespace(self, work: Any, *arguments: Any) -> Any:
        netns = os.open(f"/proc/{self.pid}/ns/net", os.O_RDONLY)
        try:
            with system.inside(netns):
                return work(*arguments)
        finally:
            os.close(netns)

    def _forward(self, family: str) -> None:
        sysctls.write(f"{family}/conf/all/forwarding", 1)
        sysctls.write("ipv4/igmp_max_memberships", _GROUPS_A_PORT * (len(self.intfs) + 5))
        for scope in os.listdir("/proc/sys/net/ipv4/conf"):  # copied from the host; paths may be asymmetric
            sysctls.write(f"ipv4/conf/{scope}/rp_filter", 0)

    def start_routing(self) -> None:
        """Start routerd, or start it afresh, and wait until it answers."""
        self.stop_routing()
        text = json.dumps(self._configuration(), default=str)
        try:
            config = parse_config(text, self.name)
        except StartError as error:
            raise InputError(str(error)) from None
        self._in_namespace(self._forward, config.family)
        path = self.params.get("log")
        # The signal comes when the starting thread ends, so only the main one can ask for it.
        in_main_thread = threading.current_thread() is threading.main_thread()
        with Path(path).open("a+b") if path else tempfile.TemporaryFile() as log:
            self._daemon = daemon = self.popen(
                [sys.executable, "-P", "-m", "routerd.linux.main"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | {CONFIG_VARIABLE: text},
                preexec_fn=libc.die_with_parent if in_main_thread else None,
            )
            self._await(daemon, log)

    def _await(self, daemon: "subprocess.Popen[bytes]", log: IO[bytes]) -> None:
        deadline = time.monotonic() + _START_WITHIN_S
        while daemon.poll() is None and time.monotonic() < deadline:
            try:
                self._in_namespace(ask, DEFAULT_SOCKET, "counters")
                return
            except ControlError:
                time.sleep(_POLL_S)
        self.stop_routing()
        log.seek(0)
        words = log.read().decode(errors="replace").strip().rpartition("\n")[2]
        raise RoutebenchError(f"{self.name}: routerd did not start: {words or 'it left no word'}")

    def stop_routing(self) -> None:
        """routerd says goodbye and withdraws its routes."""
        daemon, self._daemon = self._daemon, None
        if daemon:
            daemon.terminate()
            try:
                daemon.wait(_STOP_WITHIN_S)
            except subprocess.TimeoutExpired:
                daemon.kill()
                daemon.wait()

    def show(self, topic: str) -> list[dict[str, Any]]:
        """The rows of `routerd show TOPIC`: neighbors, routes, database or counters."""
        try:
            return list(self._in_namespace(ask, DEFAULT_SOCKET, topic))
        except ControlError as error:
            raise RoutebenchError(f"{self.name}: {error}") from None

    def terminate(self) -> None:
        self.stop_routing()
        super().terminate()
