"""A base image without a registry: packages of this machine's own release, from its own apt source.

debootstrap finds, verifies and downloads them. They are unpacked but not configured, which takes no
chroot, no mount and no root, and a fraction of the time.
"""

import os
import platform
import shlex
import shutil
import subprocess
import tarfile
from io import BytesIO
from pathlib import Path

from routebench.kernel.hosts import Lacking

PACKAGES = (
    "base-files",
    "coreutils",
    "dash",
    "iproute2",
    "iputils-ping",
    "libpython3-stdlib",
    "python3-minimal",
)
BASE_VARIABLE = "ROUTEBENCH_BASE_IMAGE"
_USE_A_REGISTRY = f"export {BASE_VARIABLE}=python:3.11-slim"
_ONLY_FOR_INSTALLING = "debconf dpkg libcap2-bin mawk tar"
_LEFT_OUT = tuple(f"./usr/share/{name}/" for name in ("doc", "info", "lintian", "locale", "man"))
_ADDED = {"./etc/passwd": b"root:x:0:0:root:/root:/bin/sh\n", "./etc/group": b"root:x:0:\n"}
# The release's own script, but for the list: by default it fetches a whole bootable system.
_SUITE_SCRIPT = f"""
. "$DEBOOTSTRAP_DIR/scripts/$SUITE"
work_out_debs () {{ required="{" ".join(PACKAGES)}"; base=; EXCLUDE_DEPENDENCY="{_ONLY_FOR_INSTALLING}"; }}
"""


def _output(*argv: str) -> str:
    return subprocess.run(argv, capture_output=True, text=True, errors="replace", check=False).stdout


def _mirrors(release: str) -> list[str]:
    wanted = (f"Release: {release}", "Component: main", "Created-By: Packages")
    listed = _output("apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)", *wanted)
    mirrors = []
    for address in listed.split():
        if address.startswith("mirror+file:"):  # as on Debian's cloud images
            lines = Path("/", address.removeprefix("mirror+file:").strip("/")).read_text().splitlines()
            mirrors += [line.split()[0] for line in lines if line.strip() and not line.startswith("#")]
        else:
            mirrors.append(address)
    return list(dict.fromkeys(mirrors))


def _apt_proxies() -> dict[str, str]:
    keys = ("http_proxy", "Acquire::http::Proxy", "https_proxy", "Acquire::https::Proxy")
    found = dict(word.split("=", 1) for word in shlex.split(_output("apt-config", "shell", *keys)))
    return {name: value for name, value in found.items() if "://" in value}


def _download(folder: Path) -> list[Path]:
    if not shutil.which("apt-get"):
        raise Lacking(
            "the base image is made from apt's packages, and this machine has no apt", _USE_A_REGISTRY
        )
    debootstrap = shutil.which("debootstrap", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    if not debootstrap:
        raise Lacking("the base image is made with debootstrap", "sudo apt-get install debootstrap")
    release = platform.freedesktop_os_release().get("VERSION_CODENAME", "")
    script, target = folder / "suite-script", folder / "target"
    script.write_text(_SUITE_SCRIPT)
    trouble = f"apt has no source for the release {release!r}"
    for mirror in _mirrors(release):
        done = subprocess.run(
            [debootstrap, "--download-only", "--force-check-gpg", release, target, mirror, script],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | _apt_proxies(),
            check=False,
        )
        if done.returncode == 0:
            return sorted(target.glob("var/cache/apt/archives/*.deb"))
        trouble = "debootstrap failed: " + done.stdout.decode(errors="replace").strip().rpartition("\n")[2]
        shutil.rmtree(target, ignore_errors=True)
    raise Lacking(f"the base image cannot be made: {trouble}", _USE_A_REGISTRY)


def write_root(folder: Path) -> Path:
    """A tar file of the image's files. `folder` is for this alone."""
    path = folder / "root.tar"
    taken = set(_ADDED)  # packages share folders, and the engine refuses a name twice
    with tarfile.open(path, "w") as root:
        for package in _download(folder):
            unpack: list[str | Path] = ["dpkg-deb", "--fsys-tarfile", package]
            with tarfile.open(fileobj=BytesIO(subprocess.check_output(unpack))) as files:
                for member in files:
                    if member.name not in taken and not member.name.startswith(_LEFT_OUT):
                        taken.add(member.name)
                        root.addfile(member, files.extractfile(member) if member.isfile() else None)
        for name, content in _ADDED.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            root.addfile(member, BytesIO(content))
    return path
