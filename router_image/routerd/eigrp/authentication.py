"""MD5 and HMAC-SHA-256 (RFC 7868 6.7.2).

The RFC does not say what a digest covers. Here it is the source address and the whole packet, with zeros
for the checksum and the digest. The authentication TLV comes first.
"""

import hashlib
import hmac

from routerd.core.address import Address
from routerd.core.keys import Key, accepted_keys
from routerd.eigrp.packet import HEADER, Authentication, Message, encode_tlv

_CODES = {"md5": 2, "hmac-sha-256": 3}
_DIGEST_SIZES = {"md5": 16, "hmac-sha-256": 32}
_DIGEST_AT = HEADER.size + 24
LONGEST_TLV = 24 + 32


def _digest(key: Key, source: Address, packet: bytes) -> bytes:
    size = _DIGEST_SIZES[key.algorithm]
    covered = (
        source + packet[:2] + bytes(2) + packet[4:_DIGEST_AT] + bytes(size) + packet[_DIGEST_AT + size :]
    )
    if key.algorithm == "md5":
        return hashlib.md5(covered + key.secret.value.ljust(16, b"\0")).digest()
    return hmac.digest(key.secret.value, covered, "sha256")


def sign(key: Key, source: Address, header: bytes, body: bytes) -> bytes:
    size = _DIGEST_SIZES[key.algorithm]
    front = header + encode_tlv(Authentication(_CODES[key.algorithm], key.id, bytes(size)))
    return front[:_DIGEST_AT] + _digest(key, source, front + body) + body


def disagreement(
    keys: tuple[Key, ...], now: float, source: Address, payload: bytes, message: Message
) -> tuple[str, str] | None:
    """What we expect and what the packet has, in words that give no secret away. None if it passes."""
    tlv = message.tlvs[0] if message.tlvs and isinstance(message.tlvs[0], Authentication) else None
    if not keys and tlv is None:
        return None
    accepted = list(accepted_keys(keys, now))
    theirs = "none"
    if tlv:
        named = [key for key in accepted if (_CODES[key.algorithm], key.id) == (tlv.algorithm, tlv.key_id)]
        if any(hmac.compare_digest(_digest(key, source, payload), tlv.digest) for key in named):
            return None
        algorithm = next((name for name, code in _CODES.items() if code == tlv.algorithm), "unknown")
        theirs = f"{algorithm} key {tlv.key_id}" + (" with another secret" if named else "")
    return ", ".join(f"{key.algorithm} key {key.id}" for key in accepted) or "none", theirs
