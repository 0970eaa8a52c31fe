"""The way to the Docker engine, and what each failure to reach it means."""

import os
import platform
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from routebench.errors import PrerequisiteError
from routebench.kernel.hosts import Lacking, require_extra

if TYPE_CHECKING:
    from docker import DockerClient

AS_ROOT = 'sudo "$(command -v routebench)" ...'
_USE_THE_LOCAL_ENGINE = "unset DOCKER_HOST DOCKER_CONTEXT; docker context use default"
_ANSWER_WITHIN_S = 120


class NoEngine(Lacking):
    """Nothing listens where the engine should."""


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def _why_unreachable(error: Exception) -> Lacking:
    if any(isinstance(cause, PermissionError) for cause in _causes(error)):
        return Lacking("this user may not open Docker's socket", AS_ROOT)
    if host := os.environ.get("DOCKER_HOST"):
        return NoEngine(f"no Docker engine answers at DOCKER_HOST={host}", _USE_THE_LOCAL_ENGINE)
    if shutil.which("dockerd", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/snap/bin"])):
        return NoEngine("the Docker engine does not answer", "sudo systemctl start docker")
    return NoEngine("no Docker engine is installed", "sudo apt-get install docker.io")


def explain(error: Exception) -> str:
    """The engine's own words, without the SDK's URL."""
    return str(getattr(error, "explanation", None) or error)


@contextmanager
def connected() -> Iterator["DockerClient"]:
    """What the engine refuses meanwhile becomes a `PrerequisiteError`."""
    require_extra("docker")
    import docker
    from requests import RequestException  # the SDK lets these through

    try:
        client = docker.from_env(timeout=_ANSWER_WITHIN_S)
    except docker.errors.DockerException as error:
        raise _why_unreachable(error) from None
    try:
        with closing(client):
            yield client
    except (docker.errors.DockerException, RequestException) as error:
        raise PrerequisiteError(f"Docker: {explain(error)}") from None


def check() -> str:
    """Raises `Lacking` unless labs can be built in this engine's containers."""
    with connected() as client:
        info = client.info()
        local = client.api.base_url == "http+docker://localhost"  # how the SDK names a Unix socket
    if not local or info["KernelVersion"] != platform.release():
        raise Lacking("the Docker engine runs on another machine or in a VM", _USE_THE_LOCAL_ENGINE)
    if "name=rootless" in (info.get("SecurityOptions") or ()):
        raise Lacking("the Docker engine is rootless", _USE_THE_LOCAL_ENGINE)
    if os.geteuid() != 0:
        raise Lacking("putting links into containers takes root", AS_ROOT)
    return f"Docker {info['ServerVersion']}"
