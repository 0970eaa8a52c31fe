"""What the shell offers for an argument."""

import glob
import os


def sources(start: str) -> list[str]:
    """Bundled names, and files."""
    from routebench.model.files import bundled

    names = [*bundled("scenarios"), *bundled("topologies")]
    found = [name for name in names if name.startswith(start)]
    # With no answer the shell completes a path by itself, and better.
    files = [path for path in sorted(glob.glob(glob.escape(start) + "*")) if os.path.isfile(path)]
    return [*found, *files] if found else []
