"""routebench: when this network is hurt in this way, how long is routing wrong?

The names in `__all__` are public, as docs/api.md describes them, and so is `routebench.mininet`. Every other
submodule is private. Each name is imported on first use: the command line, every lab's process and the pytest
plugin all pass through here.

api.py            whole runs, surveys and their results; arguments.py reads what they and `Lab` are given
errors.py         every error that is raised on purpose
doctor.py         what this machine can do
pytest_plugin.py  the `routebench_lab` fixture

docs/architecture.md has the packages, in the order in which they may import one another.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from routebench.errors import (
    InputError,
    InvalidMeasurementError,
    LabError,
    MissedExpectationError,
    NotConvergedError,
    PrerequisiteError,
    RoutebenchError,
)

__version__ = "1.0.0"

__all__ = [
    "InputError",
    "InvalidMeasurementError",
    "Lab",
    "LabError",
    "Measurement",
    "MissedExpectationError",
    "NotConvergedError",
    "PrerequisiteError",
    "Results",
    "RoutebenchError",
    "__version__",
    "load_results",
    "run_scenario",
    "run_survey",
]

_HOMES = {
    "Lab": "live.lab",
    "Measurement": "live.session",
    "Results": "api",
    "load_results": "api",
    "run_scenario": "api",
    "run_survey": "api",
}

if TYPE_CHECKING:
    from routebench.api import Results, load_results, run_scenario, run_survey
    from routebench.live.lab import Lab
    from routebench.live.session import Measurement
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'routebench' has no attribute {name!r}")
        return getattr(import_module(f"routebench.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
