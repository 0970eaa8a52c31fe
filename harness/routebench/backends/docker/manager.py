"""The process that holds one lab's containers. It outlives the lab, however that ends, to remove them.

Should it be killed too, they go by themselves: each one's first process reads an input that is attached
to the manager and ends with it, and the engine removes a container that has ended.

From the lab: (plan, folder); then (router, argv, log, env) and a socket for each command; at last None.
To the lab: a `Report`, or an error.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from docker import DockerClient
from docker.errors import DockerException
from docker.types import LogConfig, Mount
from docker.utils.socket import frames_iter

from routebench.backends.docker import owners
from routebench.backends.docker.containers import Report, shared_folder
from routebench.backends.docker.engine import connected, explain
from routebench.backends.docker.image import ensure_image
from routebench.errors import RoutebenchError
from routebench.kernel.sys.child import pipe_to_parent
from routebench.kernel.sys.pipe import Pipe
from routebench.model.plan import Plan, RouterPlan
from routebench.routers.process import ProcessHandle
from routerd.linux.sys import libc
from routerd.sections import read_settings

_SIDE_BY_SIDE = 4
_CANNOT_RUN = 126  # as a shell has it
_POLL_S = 0.01
# The SDK loses output that arrives together with the HTTP headers, so a command waits for our word.
_GATE = ("sh", "-c", 'read -r _ && exec "$@" </dev/null', "sh")
_FIRST_ENGINE_WITH_CAP_BPF = 23  # 20.10 refuses the name


def capabilities(plan: Plan, engine_version: str) -> list[str]:
    needed = ["NET_ADMIN", "NET_RAW"]
    ridings = (read_settings(router.config, "dopt").riding for router in plan.routers)
    if plan.protocol != "dopt" or all(riding == "never" for riding in ridings):
        return needed
    major = engine_version.partition(".")[0]
    old = major.isdecimal() and int(major) < _FIRST_ENGINE_WITH_CAP_BPF
    return [*needed, "SYS_ADMIN"] if old else [*needed, "BPF", "PERFMON"]


class ContainerManager:
    def __init__(self, client: DockerClient, plan: Plan, folder: Path, lab: ProcessHandle) -> None:
        self._client = client
        self._plan = plan
        self._folder = folder
        self._lab = lab
        self._owner = owners.owner_label(os.getpid())
        self._name = f"routebench-{os.urandom(4).hex()}"
        self._containers: dict[str, str] = {}  # ids, by router
        self._attached_inputs: list[Any] = []  # a container ends when its input closes

    def boot(self) -> Report:
        image, version = ensure_image(self._client), self._client.version()["Version"]
        allowed = capabilities(self._plan, version)
        shared = str(shared_folder(self._folder))
        config = self._client.api.create_host_config(
            auto_remove=True,
            network_mode="none",
            cap_drop=["ALL"],
            cap_add=allowed,
            security_opt=["no-new-privileges"],
            read_only=True,
            userns_mode="host",  # the sockets are root's, and eBPF is not for a user namespace
            mounts=[Mount(shared, shared, type="bind", read_only=True)],
            log_config=LogConfig(type="none"),
        )
        with ThreadPoolExecutor(_SIDE_BY_SIDE) as pool:
            pids = pool.map(lambda router: self._boot_one(router, image, config), self._plan.router.values())
            found = dict(zip(self._plan.router, pids, strict=True))
        return Report(found, self._containers, image, version, allowed)

    def _boot_one(self, router: RouterPlan, image: str, config: Any) -> int:
        if not self._lab.is_alive():
            raise EOFError
        api = self._client.api
        self._containers[router.name] = container = api.create_container(
            image,
            entrypoint=["cat"],
            command=[],
            name=f"{self._name}-{router.slug}",
            hostname=router.slug,
            labels={owners.OWNER: self._owner, owners.ROUTER: router.name, owners.FOLDER: str(self._folder)},
            user="0",
            stdin_open=True,  # without `detach` the SDK sets StdinOnce: the input ends with its one client
            network_disabled=True,
            use_config_proxy=False,
            host_config=config,
        )["Id"]
        self._attached_inputs.append(api.attach_socket(container, {"stdin": 1, "stream": 1}))
        api.start(container)
        return int(api.inspect_container(container)["State"]["Pid"])

    def run(
        self, stand_in: socket.socket, router: str, argv: Sequence[str], log: Path, env: dict[str, str]
    ) -> None:
        """The stand-in gets the command's exit status. If the stand-in ends first, the command is killed."""
        api, status = self._client.api, _CANNOT_RUN
        with stand_in, log.open("ab", buffering=0) as output:
            try:
                gated = [*_GATE, *argv]
                command = api.exec_create(self._containers[router], gated, stdin=True, environment=env)["Id"]
                stream: Any = api.exec_start(command, socket=True)
                with stream:
                    os.write(stream.fileno(), b"\n")
                    threading.Thread(
                        target=self._kill_after, args=(stand_in.dup(), command), daemon=True
                    ).start()
                    for _, chunk in frames_iter(stream, tty=False):  # type: ignore[no-untyped-call]
                        output.write(chunk)
                while (state := api.exec_inspect(command))["ExitCode"] is None:
                    time.sleep(_POLL_S)
                status = state["ExitCode"]
            except (DockerException, OSError) as error:
                if self._containers:  # otherwise the lab is over
                    output.write(f"Docker: {explain(error)}\n".encode())
            finally:
                with suppress(OSError):
                    stand_in.sendall(f"{status}\n".encode())

    def _kill_after(self, stand_in: socket.socket, command: str) -> None:
        """The engine has no call for this."""
        with stand_in, suppress(OSError):
            stand_in.recv(1)
        with suppress(DockerException, OSError):
            while (state := self._client.api.exec_inspect(command))["ExitCode"] is None and not state["Pid"]:
                time.sleep(_POLL_S)
            if state["Running"]:
                os.kill(state["Pid"], signal.SIGKILL)

    def remove_all(self) -> None:
        containers, self._containers = self._containers.values(), {}
        with ThreadPoolExecutor(_SIDE_BY_SIDE) as pool:
            list(pool.map(lambda container: owners.remove(self._client, container), containers))


def _serve(pipe: Pipe, lab: ProcessHandle) -> None:
    plan, folder = pipe.receive()
    with connected() as client:
        manager = ContainerManager(client, plan, folder, lab)
        try:
            pipe.send(manager.boot())
            while command := pipe.receive():
                stand_in = socket.socket(fileno=pipe.receive_descriptor())
                threading.Thread(target=manager.run, args=(stand_in, *command), daemon=True).start()
        except (EOFError, ConnectionError):
            pass  # the lab is gone
        finally:
            manager.remove_all()


def main() -> None:
    libc.set_process_name(b"rb-manager")
    pipe = pipe_to_parent()
    with suppress(EOFError, ConnectionError):
        try:
            _serve(pipe, ProcessHandle(int(sys.argv[1])))
        except RoutebenchError as error:
            pipe.send(error)
    os._exit(0)


if __name__ == "__main__":
    main()
