"""A run's status. docs/metrics.md defines each."""

from typing import Literal, get_args

Status = Literal["ok", "unsettled", "invalid", "failed"]

STATUSES: tuple[Status, ...] = get_args(Status)
TRUSTED = ("ok", "unsettled")  # the figures of any other run say nothing about the network
