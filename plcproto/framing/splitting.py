"""Cutting a byte stream into frames.

A protocol says only how long its next frame is. "Need more" (None), "this long" (a number) and
"this can never be a frame" (`FramingError`) are three different answers. The length may come from
a length field, a terminator (`terminated_size`), the command's layout (`Layout.measure`) or the
request that is waiting (`RequestQueue.awaited`).
"""

import socket
import struct
import sys
from contextlib import suppress
from typing import Any

from twisted.internet.interfaces import ITransport
from twisted.internet.protocol import Protocol


class FramingError(Exception):
    """The stream cannot be cut into frames any more."""


def terminated_size(seen: bytes, terminator: bytes) -> int | None:
    """The size of a frame that ends with `terminator`."""
    found = seen.find(terminator)
    return None if found < 0 else found + len(terminator)


def hang_up(transport: ITransport) -> None:
    """Close at once, without waiting for a peer that may never read what is still unsent."""
    getattr(transport, "abortConnection", transport.loseConnection)()


def reset_on_close(sock: Any) -> None:
    """Make closing `sock` drop what is unsent, which the system would otherwise deliver later.

    This is what ``abortConnection`` does, for the loops that are not Twisted's.
    """
    linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)


class FrameReceiver(Protocol):
    """Delivers whole frames, however TCP cuts them, and never a frame over `max_frame` bytes."""

    transport: ITransport
    max_frame = 8194

    def __init__(self) -> None:
        self._unread = b""
        self._holding = False  # While set, frames stay in `_unread`.

    def frame_size(self, seen: bytes) -> int | None:
        """The size of the frame that begins `seen`, or None until that can be told."""
        raise FramingError(f"{type(self).__name__} defines no frames")

    def frame_received(self, frame: bytes) -> None:
        """Take one whole frame."""

    def passes_hold(self, seen: bytes) -> bool:
        """Whether the frame that begins `seen` is to be delivered even while others are held."""
        return False

    def framing_failed(self, error: FramingError) -> None:
        """The stream is beyond repair, and what was unread has been dropped."""

    def dataReceived(self, data: bytes) -> None:
        data = self._unread + data if self._unread else data
        self._unread = b""
        cap, start, end = self.max_frame, 0, len(data)
        while start < end:
            seen = data[start : start + cap + 1]
            if self._holding and not self.passes_hold(seen):
                break
            try:
                size = self.frame_size(seen)
                if (len(seen) if size is None else size) > cap:
                    raise FramingError(f"the frame is longer than {cap} bytes")
                if size is not None and size < 1:
                    raise FramingError("the frame announces no length")
            except FramingError as error:
                self.framing_failed(error)
                return
            if size is None or size > len(seen):
                break
            start += size
            self.frame_received(seen[:size])
        self._unread = data[start:]
