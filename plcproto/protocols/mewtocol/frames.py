"""MEWTOCOL-COM's envelope (WUME-FP0HET section 11.4): header, station, text, BCC, CR.

The first frame of a message has ``#``, ``$`` or ``!`` before its text. Every frame but the last
has ``&`` after its BCC, and the peer asks for the next with an ``&`` frame that has no text.
"""

from typing import NamedTuple

from plcproto.framing.codes import FieldError, Truncated
from plcproto.framing.splitting import FramingError, terminated_size

SHORT, LONG = b"%", b"<"
LONGEST_FRAME = {SHORT: 118, LONG: 2048}
COMMAND, ANSWER, ERROR = b"#", b"$", b"!"
UNCHECKED = b"**"
ANY_STATION, EVERY_STATION = 0xEE, 0xFF

# No manual limits a continued message. This bound is ours, in both roles.
MAX_WORDS = 16384
MAX_TEXT = 4 * MAX_WORDS + 16

_WORD = 4


class WrongBCC(FieldError):
    """The check code does not fit the frame."""


class Frame(NamedTuple):
    """`start` is the header and the station; `more` is whether it ends with ``&``."""

    start: bytes
    text: bytes
    more: bool
    checked: bool


def station_text(station: int) -> bytes:
    return b"%02X" % station if station >= ANY_STATION else b"%02d" % station


def bcc(data: bytes) -> bytes:
    """The XOR of all bytes. Folding one big number in half again and again spares a loop."""
    folded, shift = int.from_bytes(data, "little"), 4 << (len(data) - 1).bit_length()
    while shift >= 8:
        folded ^= folded >> shift
        shift >>= 1
    return b"%02X" % (folded & 0xFF)


def frame_size(seen: bytes) -> int | None:
    if seen[:1] not in LONGEST_FRAME:
        raise FramingError(f"{seen[:8]!r} does not begin with % or <")
    return terminated_size(seen, b"\r")


def build(start: bytes, text: bytes, *, more: bool = False) -> bytes:
    body = start + text
    return body + bcc(body) + (b"&\r" if more else b"\r")


def room(header: bytes) -> int:
    """The most text in a message of one frame."""
    return LONGEST_FRAME[header] - len(b"%01**\r")


def split(start: bytes, text: bytes) -> list[bytes]:
    """The frames of a message. Words come last in any long one, and no cut parts a word."""
    most, frames, at = room(start[:1]), [], 0
    while len(text) - at > most:
        cut = at + most - 1
        cut -= (cut - len(text)) % _WORD
        frames.append(build(start, text[at:cut], more=True))
        at = cut
    return [*frames, build(start, text[at:])]


def parse(frame: bytes) -> Frame:
    more = frame.endswith(b"&\r")
    end = len(frame) - (4 if more else 3)
    if end < 3 or not frame.endswith(b"\r"):
        raise Truncated("it lacks a station, a BCC or the final CR")
    given = frame[end : end + 2]
    if given != UNCHECKED and given.upper() != (right := bcc(frame[:end])):
        raise WrongBCC(f"its BCC is {shown(given)}, and should be {shown(right)}")
    return Frame(frame[:3], frame[3:end], more, given != UNCHECKED)


def shown(text: bytes) -> str:
    """Part of a frame, made fit for a message."""
    return repr(text)[2:-1]
