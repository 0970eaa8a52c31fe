"""Authentication keys with lifetimes (RFC 2328 D.3), shared by the protocols."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from math import inf
from typing import Annotated, Literal

from routerd.core.settings import Between, Secret, Written
from routerd.core.units import parse_duration

Algorithm = Literal["simple", "md5", "hmac-sha-1", "hmac-sha-256", "hmac-sha-384", "hmac-sha-512"]


def _parse_moment(value: object) -> float:
    """A time on the router's clock: `30s` into a scenario, or an ISO date for a daemon on its own."""
    if isinstance(value, datetime) or str(value).count("-") >= 2:
        moment = datetime.fromisoformat(str(value))
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    return parse_duration(value)


Moment = Annotated[float, Written(_parse_moment)]


@dataclass(frozen=True)
class Key:
    secret: Secret
    algorithm: Algorithm = "hmac-sha-256"
    id: Annotated[int, Between(0, 255)] = 1
    send_from: Moment = -inf
    send_until: Moment = inf
    accept_from: Moment = -inf
    accept_until: Moment = inf


def sending_key(keys: tuple[Key, ...], now: float) -> Key | None:
    """The youngest valid key. When all have expired the last stays in use (RFC 2328 D.3)."""
    begun = [key for key in keys if key.send_from <= now]
    valid = [key for key in begun if now < key.send_until]
    if valid:
        return max(valid, key=lambda key: key.send_from)
    return max(begun, key=lambda key: key.send_until, default=None)


def accepted_keys(keys: tuple[Key, ...], now: float) -> Iterable[Key]:
    valid = [key for key in keys if key.accept_from <= now < key.accept_until]
    last = None if valid else sending_key(keys, now)
    return [last] if last else valid
