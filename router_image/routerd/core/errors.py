"""The errors that the `routerd` command reports to its user."""


class StartError(Exception):
    """The daemon cannot run here. The message gives the fix."""
