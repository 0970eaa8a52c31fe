"""What ends a lab early."""

from routebench.errors import RoutebenchError


class LabError(RoutebenchError):
    """The lab cannot go on, or cannot do what it was asked. In a scheduled run this makes it `failed`."""
