"""Runs a command with the cores kept awake, so that a busy hypervisor does not make its labs invalid."""

import subprocess
import sys
from contextlib import ExitStack

from routebench.kernel.awake import keep_cores_awake

if __name__ == "__main__":
    with ExitStack() as idlers:
        keep_cores_awake(idlers)
        sys.exit(subprocess.call(sys.argv[1:]))
