"""The one form in which data moves inside plcproto: packed bytes, least significant bit first.

Bit 0 of the first byte is the first point of a bit device, or bit 0 of the first word. Memory,
plans and codecs all trade in this form, so none of them does any work per point.
"""

from array import array


def take_bits(data: bytes, start: int, size: int) -> bytes:
    """The `size` bits of `data` from bit `start` on, padded with zeros to a whole byte."""
    if not (start | size) & 7:
        return data[start >> 3 : (start + size) >> 3]
    window = int.from_bytes(data[start >> 3 : (start + size + 7) >> 3], "little")
    return (window >> (start & 7) & ((1 << size) - 1)).to_bytes((size + 7) >> 3, "little")


def put_bits(target: bytearray, start: int, size: int, data: bytes) -> None:
    """Overwrite `size` bits of `target`, from bit `start` on, and no others."""
    low, high = start >> 3, (start + size + 7) >> 3
    if (start | size) & 7:
        mask = ((1 << size) - 1) << (start & 7)
        kept = int.from_bytes(target[low:high], "little") & ~mask
        added = int.from_bytes(data, "little") << (start & 7) & mask
        data = (kept | added).to_bytes(high - low, "little")
    target[low:high] = data


def to_digits(data: bytes, count: int) -> str:
    """The first `count` bits as a text of 0 and 1, the first bit leftmost."""
    return f"{int.from_bytes(data, 'little'):0{count}b}"[: -count - 1 : -1]


def from_digits(digits: str | bytes) -> bytes:
    """The reverse of `to_digits`. The caller has checked that there are only 0 and 1."""
    return int(digits[::-1] or "0", 2).to_bytes((len(digits) + 7) >> 3, "little")


def swap_bytes(data: bytes, size: int = 2) -> bytes:
    """Reverse the bytes of every word or, with a `size` of 4, of every double word."""
    words = array("H" if size == 2 else "I", data)
    words.byteswap()
    return words.tobytes()
