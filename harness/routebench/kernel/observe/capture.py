"""One pcap file a link, of the frames that its ends put on it: after their queues, and before any loss.

One socket hears all the stubs. The kernel timestamps each frame; the files hold scenario time.
"""

import os
import select
import struct
from pathlib import Path
from typing import BinaryIO

from routebench.errors import LabError
from routebench.kernel.clock import Clock
from routebench.kernel.network.delay import capture_points
from routebench.kernel.sys import system, tap
from routebench.model.plan import Plan
from routebench.record.layout import capture_path, name_captures

_FILE_HEADER = struct.pack("=IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, tap.SNAP_LENGTH, 1)  # microseconds, Ethernet
_RECORD_HEADER = struct.Struct("=IIII")
_PAUSE_S = 0.02  # between rounds of reading, so that a routing packet does not wake a second process


class Capture:
    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan = plan
        self._folder = folder
        self._socket = tap.open_tap()
        self._pid = self._stop = 0

    def start(self, clock: Clock, wall_minus_monotonic: float) -> None:
        stopped, self._stop = os.pipe()

        def work() -> int:
            try:
                self._write_files(stopped, clock, wall_minus_monotonic)
            except OSError as error:
                return error.errno or 1
            return 0

        self._pid = system.fork("rb-capture", work, keep=[self._socket.fileno(), stopped])
        os.close(stopped)

    def _write_files(self, stopped: int, clock: Clock, wall_minus_monotonic: float) -> None:
        name_captures(self._folder, [link.label for link in self._plan.links])
        files: dict[str, BinaryIO] = {}
        points = capture_points(self._plan)
        for link in self._plan.links:
            path = capture_path(self._folder, link.id)
            path.parent.mkdir(exist_ok=True)
            file = path.open("wb")
            file.write(_FILE_HEADER)
            files |= {points[port.index]: file for port in link.ports}
        poller = select.poll()
        poller.register(stopped, select.POLLIN)
        last_round = False
        while not last_round:
            last_round = bool(poller.poll(_PAUSE_S * 1000))
            self._drain(files, clock, wall_minus_monotonic)
            for each in files.values():
                each.flush()

    def _drain(self, files: dict[str, BinaryIO], clock: Clock, wall_minus_monotonic: float) -> None:
        for _ in range(tap.BUFFER // 512):  # more than the socket holds, yet a flood cannot keep it here
            try:
                frame, timestamp, interface = tap.read(self._socket)
            except BlockingIOError:
                return
            if file := files.get(interface):  # a bridge shows its ports' frames again
                t = clock.scenario(timestamp - wall_minus_monotonic)
                file.write(
                    _RECORD_HEADER.pack(*divmod(round(t * 1e6), 10**6), len(frame), len(frame)) + frame
                )

    def finish(self) -> int:
        """Returns the number of frames that it could not keep up with."""
        os.close(self._stop)
        code = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        if code:
            raise LabError(
                f"the capture is incomplete: {os.strerror(code) if code > 1 else 'its process died'}"
            )
        return tap.take_drops(self._socket)
