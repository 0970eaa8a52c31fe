"""What a figure was measured on."""

import os
import platform
from contextlib import suppress
from pathlib import Path
from typing import Any


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()


def this_machine() -> dict[str, Any]:
    return {
        "architecture": platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "processor": _processor(),
    }
