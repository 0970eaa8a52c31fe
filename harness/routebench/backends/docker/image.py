"""routerd's image. Its tag is a digest of all that goes into it, so a lab never runs older code than the
harness has. `python -m routebench.backends.docker` builds it."""

import fcntl
import hashlib
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import routebench
import routerd
from routebench.backends.docker.base_image import BASE_VARIABLE, PACKAGES, write_root
from routebench.backends.docker.engine import explain
from routebench.errors import PrerequisiteError
from routebench.kernel.hosts import Lacking
from routebench.model.formats.clab_export import IMAGE
from routerd.linux.sys.ebpf.build import Unavailable, object_code

if TYPE_CHECKING:
    from docker import DockerClient
    from docker.models.images import Image

_SOURCE = Path(routerd.__file__).parent
_LABEL = "routebench.image"
_DIGITS = 12


def _dockerfile() -> Path:
    """An editable install reads the checkout."""
    bundled = Path(routebench.__file__).parent / "bundled" / "Dockerfile"
    return bundled if bundled.exists() else _SOURCE.parent / "Dockerfile"


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:_DIGITS]


def _context() -> dict[str, bytes]:
    """Read once, so that the tag is that of the very bytes that are built."""
    paths = sorted(path for path in _SOURCE.rglob("*") if path.suffix in (".py", ".c", ".h", ".o"))
    files = {f"routerd/{path.relative_to(_SOURCE)}": path.read_bytes() for path in paths}
    return files | {"Dockerfile": _dockerfile().read_bytes()}


def _ebpf() -> bytes:
    """Without it the image serves all else, and a lab says why dopt cannot ride."""
    with suppress(Unavailable):
        return object_code()
    return b""


def _find(client: "DockerClient", name: str) -> "Image | None":
    from docker.errors import ImageNotFound

    with suppress(ImageNotFound):
        return client.images.get(name)
    return None


def _say(words: str) -> None:
    print(words, file=sys.stderr, flush=True)


def _named_base(client: "DockerClient", name: str) -> "Image":
    from docker.errors import DockerException

    try:
        return _find(client, name) or client.images.pull(name)
    except DockerException as error:
        trouble = f"the base image {name!r} is not here and cannot be pulled ({explain(error)})"
        raise Lacking(trouble, f"unset {BASE_VARIABLE}") from None


def _own_base(client: "DockerClient") -> "Image":
    repository, tag = "routebench/base", _digest(*(package.encode() for package in PACKAGES))
    if found := _find(client, f"{repository}:{tag}"):
        return found
    _say("Making the base image from this machine's apt source. This happens once, and takes a minute.")
    with tempfile.TemporaryDirectory(prefix="routebench-") as folder:
        root = write_root(Path(folder))
        client.api.import_image(str(root), repository, tag, changes=[f"LABEL {_LABEL}=base"])
    return client.images.get(f"{repository}:{tag}")


def _build(client: "DockerClient", name: str, base: str, files: dict[str, bytes], network: str) -> "Image":
    from docker.errors import BuildError

    _say(f"Building {name}")
    with tempfile.TemporaryDirectory(prefix="routebench-") as folder:
        for relative, content in files.items():
            Path(folder, relative).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, relative).write_bytes(content)
        compile_ebpf = [sys.executable, "-B", "-E", "-S", "-m", "routerd.linux.datapath_build"]
        subprocess.run(compile_ebpf, cwd=folder, capture_output=True, check=False)  # see `_ebpf`
        try:
            return client.images.build(
                path=folder,
                tag=name,
                buildargs={"BASE": base},
                labels={_LABEL: "routerd"},
                network_mode=network,
                rm=True,
                forcerm=True,
            )[0]
        except BuildError as error:
            lines = "".join(str(entry.get("stream", "")) for entry in error.build_log).splitlines()
            raise PrerequisiteError("\n  ".join([f"{name} does not build:", *lines[-8:]])) from None


def ensure_image(client: "DockerClient") -> str:
    """Its name. `IMAGE` with no tag, which a containerlab export names, is made to mean the same."""
    with _dockerfile().open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # labs side by side build it once
        named = os.environ.get(BASE_VARIABLE)
        base = str((_named_base(client, named) if named else _own_base(client)).id)
        files = _context()
        parts = (part for relative, content in files.items() for part in (relative.encode(), content))
        name = f"{IMAGE}:{_digest(base.encode(), _ebpf(), *parts)}"
        image = _find(client, name) or _build(client, name, base, files, "default" if named else "none")
        if f"{IMAGE}:latest" not in image.tags:
            image.tag(IMAGE, "latest")
    return name
