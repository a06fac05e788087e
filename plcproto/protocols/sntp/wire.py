"""The packet of RFC 4330 section 4."""

import struct
from typing import NamedTuple, Self

PORT = 123
SIZE = 48
CLIENT, SERVER = 3, 4
VERSIONS = range(1, 5)
UNSYNCHRONIZED = 3  # A leap indicator.
SECOND = 1 << 32  # In a timestamp.

_LAYOUT = struct.Struct(">BBbbiI4s4Q")
_UNIX_EPOCH = 2_208_988_800
_ERA = 1 << 64


class Packet(NamedTuple):
    leap: int = 0
    version: int = 4
    mode: int = CLIENT
    stratum: int = 0
    poll: int = 0
    precision: int = 0
    root_delay: int = 0
    root_dispersion: int = 0
    source: bytes = b""
    reference: int = 0
    originate: int = 0
    receive: int = 0
    transmit: int = 0

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """Extension fields and authenticators, which follow the first `SIZE` bytes, are ignored."""
        first, *rest = _LAYOUT.unpack_from(data)
        return cls(first >> 6, first >> 3 & 7, first & 7, *rest)

    def encode(self) -> bytes:
        return _LAYOUT.pack(self.leap << 6 | self.version << 3 | self.mode, *self[3:])


def to_timestamp(unix: float) -> int:
    """Never zero, which means "unknown"."""
    return (int(unix * SECOND) + _UNIX_EPOCH * SECOND) % _ERA or 1


def from_timestamp(timestamp: int) -> float:
    """Unix time from 1968 to 2104: the count wraps in 2036 (RFC 4330 section 3)."""
    wrapped = 0 if timestamp >> 63 else _ERA
    return (timestamp + wrapped - _UNIX_EPOCH * SECOND) / SECOND
