"""Which code made a result. The version cannot tell, since many commits share one."""

import hashlib
from functools import cache
from pathlib import Path

import routebench
import routerd

_SOURCE_SUFFIXES = (".py", ".c", ".h")


@cache
def source_digest() -> str:
    """The same for a checkout and for the wheel that is built from it."""
    digest = hashlib.sha256()
    for package in (routebench, routerd):
        root = Path(package.__path__[0])
        sources = (path for path in root.rglob("[!.]*") if path.suffix in _SOURCE_SUFFIXES)
        for path in sorted(sources):
            content = path.read_bytes()
            digest.update(f"{path.relative_to(root)}\0{len(content)}\0".encode() + content)
    return digest.hexdigest()[:16]
