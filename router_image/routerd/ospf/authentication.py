"""OSPFv2 authentication: simple passwords and keyed MD5 (RFC 2328 D), and HMAC-SHA (RFC 5709)."""

import hashlib
import hmac
from struct import Struct

from routerd.core.address import Address
from routerd.core.keys import Key, accepted_keys, sending_key
from routerd.ospf.packet import (
    AUTH_CRYPTOGRAPHIC,
    AUTH_NONE,
    AUTH_SIMPLE,
    Message,
    authentication_name,
    encode,
)

_FIELD = Struct("!HBBI")  # zero, key ID, digest length, sequence number
_APAD = bytes.fromhex("878fe1f3")
_DIGEST_SIZE = {"md5": 16, "hmac-sha-1": 20, "hmac-sha-256": 32, "hmac-sha-384": 48, "hmac-sha-512": 64}


def _digest(key: Key, packet: bytes) -> bytes:
    secret, size = key.secret.value, _DIGEST_SIZE[key.algorithm]
    if key.algorithm == "md5":
        return hashlib.md5(packet + secret.ljust(size, b"\0")).digest()
    name = key.algorithm.replace("hmac-sha-", "sha")
    if len(secret) > size:  # RFC 5709 3.3 (1); plain HMAC would hash only a key longer than a block
        secret = hashlib.new(name, secret).digest()
    return hmac.digest(secret, packet + _APAD * (size // 4), name)


def _password(key: Key) -> bytes:
    return key.secret.value.ljust(8, b"\0")


def sequence_number(message: Message) -> int:
    return int.from_bytes(message.auth[4:])


class Authenticator:
    """The keys of one interface."""

    def __init__(self, keys: tuple[Key, ...]) -> None:
        self._keys = keys
        self.overhead = max((_DIGEST_SIZE.get(key.algorithm, 0) for key in keys), default=0)
        self.type = AUTH_CRYPTOGRAPHIC if self.overhead else AUTH_SIMPLE if keys else AUTH_NONE

    def seal(self, message: Message, source: Address, destination: Address, now: float) -> bytes | None:
        """The authenticated packet. None while no key is valid yet, since it may not go without one."""
        if self.type == AUTH_NONE:
            return encode(message, source, destination)
        key = sending_key(self._keys, now)
        if key is None:
            return None
        if self.type == AUTH_SIMPLE:
            return encode(message._replace(auth_type=self.type, auth=_password(key)), source, destination)
        # The clock's seconds as the sequence number survive a restart (RFC 2328 D.3).
        field = _FIELD.pack(0, key.id, _DIGEST_SIZE[key.algorithm], max(int(now), 0) & 0xFFFFFFFF)
        packet = encode(message._replace(auth_type=self.type, auth=field), source, destination)
        return packet + _digest(key, packet)

    def refusal(self, message: Message, payload: bytes, now: float) -> tuple[str, str, str] | None:
        """What differs, ours and theirs, in words that hold no secret. None if the packet is authentic."""
        if message.auth_type != self.type:
            return "authentication", authentication_name(self.type), authentication_name(message.auth_type)
        if self.type == AUTH_NONE:
            return None
        keys = list(accepted_keys(self._keys, now))
        if self.type == AUTH_SIMPLE:
            if any(hmac.compare_digest(message.auth, _password(key)) for key in keys):
                return None
            return "key", "a password", "another password"
        _, key_id, size, _ = _FIELD.unpack(message.auth)
        key = next((key for key in keys if key.id == key_id), None)
        if key is None:
            return "key", ", ".join(f"key {key.id}" for key in keys) or "no valid key", f"key {key_id}"
        packet = payload[: len(payload) - len(message.trailer)]
        if hmac.compare_digest(message.trailer[:size], _digest(key, packet)):
            return None
        return "key", f"key {key_id}, {key.algorithm}", f"key {key_id}, another secret or algorithm"
