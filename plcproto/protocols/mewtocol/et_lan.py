"""The FP2 ET-LAN unit's 12-byte header (WUME-FP0HET sections 11.3.1 and 11.4.1).

MEWTOCOL-DAT always has it, and MEWTOCOL-COM has it on a port that is set so. Its last two bytes,
the route, are the receiver and the sender: a station and a connection number.
"""

from plcproto.framing.codes import FieldError
from plcproto.framing.splitting import FramingError

SIZE = 12
MARK = b"\x10\x00"
_MIDDLE = b"\x02\x00\x02\x00\x00\x00"


def frame_size(seen: bytes) -> int | None:
    if not MARK.startswith(seen[:2]):
        raise FramingError(f"{seen[:8]!r} does not begin an ET-LAN header")
    return SIZE + int.from_bytes(seen[2:4], "little") if len(seen) >= 4 else None


def wrap(route: bytes, data: bytes) -> bytes:
    """`data` behind a header or, with no route, bare."""
    return MARK + len(data).to_bytes(2, "little") + _MIDDLE + route + data if route else data


def unwrap(frame: bytes) -> tuple[bytes, bytes]:
    """The route that an answer to `frame` takes, and its data. A bare frame has no route."""
    if not frame.startswith(MARK):
        return b"", frame
    return frame[SIZE - 1 : SIZE - 3 : -1], frame[SIZE:]


def unwrap_reply(frame: bytes, route: bytes) -> bytes:
    """The data of the reply to a request that took `route`."""
    way_back, data = unwrap(frame)
    if way_back != route:
        raise FieldError("its ET-LAN header names another station or connection than the request's")
    return data
