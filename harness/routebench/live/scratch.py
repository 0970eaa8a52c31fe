"""A live lab's folder. Run as a script, this module removes the folder of a lab that was killed."""

import os
import select
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


class Scratch:
    """A private temporary folder that goes on `close`, or when this process and the lab have ended."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="routebench-lab-"))
        self._remover: subprocess.Popen[bytes] | None = None

    def remove_after(self, lab_ended: int) -> None:
        """Start a process that removes the folder once this one and the lab, a pidfd, have ended."""
        owner_ended = os.pidfd_open(os.getpid())
        try:
            self._remover = subprocess.Popen(
                [sys.executable, "-S", "-P", __file__, self.path, str(owner_ended), str(lab_ended)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[owner_ended, lab_ended],
                start_new_session=True,
            )
        finally:
            os.close(owner_ended)

    def close(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        if self._remover:
            self._remover.kill()
            self._remover.wait()


if __name__ == "__main__":
    for pidfd in sys.argv[2:]:
        poller = select.poll()
        poller.register(int(pidfd), select.POLLIN)
        poller.poll()
    shutil.rmtree(sys.argv[1], ignore_errors=True)
