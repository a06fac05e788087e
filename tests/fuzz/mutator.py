"""Small, seeded changes to a valid input."""

import re

_BYTES = b"\x00\x01\x02\x7f\x80\xfe\xff09AFGaz \t\r\n\"'\\,.:;=&%#$@*+-_/[]{}"
_NUMBERS = [
    *b"0 1 -1 255 256 65535 65536 4294967296 999999999 0.0 1e999 1e-999 nan inf 0x10 1_0".split(),
    *(b"9" * 30, b"9" * 400, b"9" * 5000, b"0x" + b"F" * 4000, "²".encode(), "٣".encode()),
]
_VALUES = [*_NUMBERS, *b'true [] [1] [[]] {} {a=1} [{}] "" "x" ["x"] "\\u0000" 2020-01-01'.split()]
_PIECES = [b"\xff\xff", b"\0\0", b"FFFF", b"0000", b"\0\xd8", b"%00", b"%ff", b"[" * 2000, b"../"]
_PIECES += [text.encode() for text in "ßİ温\ufeff\u2028"]
_NUMBER = re.compile(rb"[0-9]+")
_VALUE = re.compile(rb'"[^"\n]*"|\[[^][\n]*\]|\b(?:[0-9.]+|true|false)\b')


def mutate(random, data, other):
    """`data` with one to four changes, some of which borrow from `other`."""
    pick = random.choice
    data = bytearray(data)
    for _ in range(pick((1, 1, 1, 2, 2, 4))):
        at = random.randrange(len(data) + 1)
        end = at + pick((1, 1, 2, 4, 16))
        match random.randrange(12):
            case 0 | 1:
                data[at : at + 1] = random.randbytes(1)
            case 2 | 3:
                data[at : at + 1] = [pick(_BYTES)]
            case 4:
                data[at : at + 1] = [(byte + pick((1, -1))) % 256 for byte in data[at : at + 1]]
            case 5:
                del data[at : pick((end, end, None))]
            case 6:
                data[at:at] = data[at:end] * pick((1, 1, 2, 100))
            case 7:
                piece = pick(_PIECES)
                data[at : at + pick((0, len(piece)))] = piece
            case 8:
                start = pick((at, random.randrange(len(other) + 1)))
                data[at:end] = other[start : start + end - at]
            case 9:
                data[at:] = other[pick((at, 0)) :]
            case kind:
                pattern, choices = (_NUMBER, _NUMBERS) if kind == 10 else (_VALUE, _VALUES)
                if found := pattern.search(data, at) or pattern.search(data):
                    data[found.start() : found.end()] = pick(choices)
    return bytes(data)
