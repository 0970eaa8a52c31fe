"""Errors that are the user's to mend. The command line prints them without a traceback and exits with 2."""


class RoutebenchError(Exception):
    """The base of every error that routebench raises on purpose."""


class InputError(RoutebenchError):
    """Bad input. The message names the file, the place and the fix."""


class PrerequisiteError(RoutebenchError):
    """The machine lacks something. The message gives the command that mends it."""
