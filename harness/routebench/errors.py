"""Errors that are the user's to mend. The command line prints them without a traceback and exits with 2."""

import re


class RoutebenchError(Exception):
    """The base of every error that routebench raises on purpose."""


class InputError(RoutebenchError):
    """Bad input. The message names the file, the place and the fix."""

    @property
    def faults(self) -> list[str]:
        """The message has a line for each. An indented line belongs to the one above it."""
        return re.split(r"\n(?=\S)", str(self))


class PrerequisiteError(RoutebenchError):
    """The machine lacks something. The message gives the command that mends it."""


class LabError(RoutebenchError):
    """The lab cannot go on, or cannot do what it was asked. In a scheduled run this makes it `failed`."""


class InvalidMeasurementError(RoutebenchError):
    """The machine disturbed the measurement past a stated limit, so there is no figure to trust."""


class NotConvergedError(RoutebenchError):
    """A live lab's forwarding was still wrong, or still changing, when the time was up."""


class MissedExpectationError(RoutebenchError):
    """A run missed its scenario's `expect`."""
