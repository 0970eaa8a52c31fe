"""A neighbour's states and events (RFC 2328 10.1, 10.2)."""

from enum import Enum, IntEnum


class State(IntEnum):
    DOWN = 0
    INIT = 1
    TWO_WAY = 2
    EX_START = 3
    EXCHANGE = 4
    LOADING = 5
    FULL = 6

    @property
    def label(self) -> str:
        return ("Down", "Init", "2-Way", "ExStart", "Exchange", "Loading", "Full")[self]


class Event(Enum):
    """The value is the reason given when the event ends an adjacency."""

    HELLO_RECEIVED = "hello"
    TWO_WAY_RECEIVED = "two-way hello"
    ONE_WAY_RECEIVED = "one-way hello"
    ADJACENCY_OK = "election"
    NEGOTIATION_DONE = "negotiation done"
    EXCHANGE_DONE = "exchange done"
    LOADING_DONE = "loading done"
    SEQUENCE_MISMATCH = "sequence mismatch"
    BAD_REQUEST = "bad request"
