"""RIPv2 authentication: a simple password (RFC 2453 4.1), keyed MD5 (RFC 2082) and HMAC-SHA (RFC 4822)."""

import hashlib
import hmac
from collections.abc import Iterator

from routerd.core.keys import Key, accepted_keys
from routerd.rip.packet import ENTRY_SIZE, TRAILER_MARK, Digest, Message, Password, encode
from routerd.rip.settings import SHORT_SECRET_SIZE

_DIGEST_SIZES = {"md5": 16, "hmac-sha-1": 20, "hmac-sha-256": 32, "hmac-sha-384": 48, "hmac-sha-512": 64}
_APAD = bytes.fromhex("878fe1f3")


def overhead(key: Key | None) -> int:
    """The bytes that `sign` adds."""
    if key is None:
        return 0
    return ENTRY_SIZE + (0 if key.algorithm == "simple" else len(TRAILER_MARK) + _DIGEST_SIZES[key.algorithm])


def _padded(key: Key) -> bytes:
    return key.secret.value.ljust(SHORT_SECRET_SIZE, b"\0")


def _digests(key: Key, up_to_digest: bytes) -> Iterator[bytes]:
    """The digest that we send, then any other that we accept."""
    if key.algorithm == "md5":  # RFC 4822 2.4
        yield hashlib.md5(up_to_digest + _padded(key)).digest()
        return
    name, size = key.algorithm.removeprefix("hmac").replace("-", ""), _DIGEST_SIZES[key.algorithm]
    secret, text = key.secret.value, up_to_digest + _APAD * (size // len(_APAD))
    yield hmac.digest(secret, text, name)
    if len(secret) > size:  # RFC 4822 2.5 (1) hashes such a key first. Real routers leave that to HMAC
        yield hmac.digest(hashlib.new(name, secret).digest(), text, name)


def sign(message: Message, key: Key | None, sequence: int) -> bytes:
    if key is None:
        return encode(message)
    if key.algorithm == "simple":
        return encode(message._replace(authentication=Password(_padded(key))))
    digest = Digest(key.id, _DIGEST_SIZES[key.algorithm], sequence, value=b"")
    up_to_digest = encode(message._replace(authentication=digest))
    return up_to_digest + next(_digests(key, up_to_digest))


def find_mismatch(
    message: Message, payload: bytes, keys: tuple[Key, ...], now: float
) -> tuple[str, str, str] | None:
    """None if the message is authentic; else what differs, our side of it, and theirs. Never a secret."""
    found = message.authentication
    if found is None and not keys:
        return None
    accepted = list(accepted_keys(keys, now))
    ours = ", ".join(dict.fromkeys(key.algorithm for key in accepted)) or ("no valid key" if keys else "none")
    if found is None:
        return "authentication", ours, "none"
    if isinstance(found, Password):
        passwords = [_padded(key) for key in accepted if key.algorithm == "simple"]
        if not passwords:
            return "authentication", ours, "simple"
        if any(hmac.compare_digest(password, found.padded) for password in passwords):
            return None
        return "key", "a password", "another password"
    theirs = next((name for name, size in _DIGEST_SIZES.items() if size == len(found.value)), "unknown")
    candidates = [key for key in accepted if key.algorithm == theirs]
    if not candidates:
        return "authentication", ours, theirs
    key = next((key for key in candidates if key.id == found.key_id), None)
    if key is None:  # RFC 4822 2.3.2 (2)
        return "key", ", ".join(f"id {key.id}" for key in candidates), f"id {found.key_id}"
    if any(hmac.compare_digest(each, found.value) for each in _digests(key, payload[: -len(found.value)])):
        return None
    return "key", f"id {key.id}", f"id {key.id} with another secret"
