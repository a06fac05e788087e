"""A small SLMP encoder that shares nothing with the product, and a server port to try it on.

A message is a list of fields. A field is a function from a `Spelling` to bytes.
"""

from typing import NamedTuple

from twisted.internet.task import Clock

from plcproto import Simulator
from plcproto.protocols.slmp import SLMPServerFactory
from tests.vectors import connected, contents, sent


class Device(NamedTuple):
    code: int
    short_name: str  # In the ASCII Q/L form; "-" if it has none.
    radix: int
    width: int


# SH-080008 section 8.1.
_TABLE = """
    SM 91 SM 10 1     SD A9 SD 10 16    X 9C X* 16 1      Y 9D Y* 16 1      M 90 M* 10 1
    L 92 L* 10 1      F 93 F* 10 1      V 94 V* 10 1      S 98 S* 10 1      B A0 B* 16 1
    SB A1 SB 16 1     DX A2 DX 16 1     DY A3 DY 16 1     D A8 D* 10 16     W B4 W* 16 16
    SW B5 SW 16 16    TS C1 TS 10 1     TC C0 TC 10 1     TN C2 TN 10 16    STS C7 SS 10 1
    STC C6 SC 10 1    STN C8 SN 10 16   CS C4 CS 10 1     CC C3 CC 10 1     CN C5 CN 10 16
    LTS 51 - 10 1     LTC 50 - 10 1     LTN 52 - 10 32    LSTS 59 - 10 1    LSTC 58 - 10 1
    LSTN 5A - 10 32   LCS 55 - 10 1     LCC 54 - 10 1     LCN 56 - 10 32    Z CC Z* 10 16
    LZ 62 - 10 32     R AF R* 10 16     ZR B0 ZR 16 16    RD 2C - 10 16
"""
DEVICES = {
    name: Device(int(code, 16), short, int(radix), int(width))
    for name, code, short, radix, width in zip(*[iter(_TABLE.split())] * 5, strict=True)
}
OWN_STATION = (0, 0xFF, 0x03FF, 0)


class Spelling(NamedTuple):
    code: str = "binary"
    frame: str = "3e"
    form: str = "ql"

    def join(self, fields):
        return b"".join(field(self) for field in fields)

    def request(self, message, serial=1, route=OWN_STATION):
        return self._frame(0x50, serial, route, [u16(16), *message])

    def reply(self, data=(), end_code=0, serial=1, route=OWN_STATION):
        return self._frame(0xD0, serial, route, [u16(end_code), *data])

    def _frame(self, mark, serial, route, body):
        start = (
            [u8(mark), u8(0)] if self.frame == "3e" else [u8(mark + 4), u8(0), u16(serial), u16(0)]
        )
        return self.join([*start, *route_fields(route), u16(len(self.join(body))), *body])


def number(value, size):
    return lambda s: (
        b"%0*X" % (2 * size, value) if s.code == "ascii" else value.to_bytes(size, "little")
    )


def u8(value):
    return number(value, 1)


def u16(value):
    return number(value, 2)


def u32(value):
    return number(value, 4)


def raw(data):
    return lambda s: data


def route_fields(route):
    return [number(value, size) for value, size in zip(route, (1, 1, 2, 1), strict=True)]


def bits(values):
    digits = "".join(str(int(value)) for value in values)
    return lambda s: (
        digits.encode() if s.code == "ascii" else bytes.fromhex(digits + "0" * (len(digits) % 2))
    )


def address(name, at):
    device = DEVICES[name]

    def spell(s):
        size = 3 if s.form == "ql" else 4
        if s.code == "binary":
            return at.to_bytes(size, "little") + device.code.to_bytes(size - 2, "little")
        text = device.short_name if s.form == "ql" else name.ljust(4, "*")
        return (text + format(at, "X" if device.radix == 16 else "d").zfill(2 * size)).encode()

    return spell


def command(op, *fields, sub=0):
    return [u16(op), u16(sub), *fields]


def _device_command(op, in_bits, *fields):
    return [u16(op), lambda s: u16(in_bits + (2 if s.form == "iq-r" else 0))(s), *fields]


def read(name, at, count):
    return _device_command(0x0401, False, address(name, at), u16(count))


def read_bits(name, at, count):
    return _device_command(0x0401, True, address(name, at), u16(count))


def write(name, at, words):
    return _device_command(0x1401, False, address(name, at), u16(len(words)), *map(u16, words))


def write_bits(name, at, values):
    return _device_command(0x1401, True, address(name, at), u16(len(values)), bits(values))


def random_read(words, doubles=(), op=0x0403):
    heads = [address(*head) for head in (*words, *doubles)]
    return _device_command(op, False, u8(len(words)), u8(len(doubles)), *heads)


def register(words, doubles=()):
    return random_read(words, doubles, 0x0801)


def random_write(words, doubles=()):
    fields = [u8(len(words)), u8(len(doubles))]
    for points, size in ((words, 2), (doubles, 4)):
        for name, at, value in points:
            fields += [address(name, at), number(value, size)]
    return _device_command(0x1402, False, *fields)


def random_write_bits(points):
    fields = [u8(len(points))]
    for name, at, value in points:
        fields += [address(name, at), lambda s, v=value: number(v, 1 if s.form == "ql" else 2)(s)]
    return _device_command(0x1402, True, *fields)


def block_read(word_blocks, bit_blocks=()):
    fields = [u8(len(word_blocks)), u8(len(bit_blocks))]
    for name, at, count in (*word_blocks, *bit_blocks):
        fields += [address(name, at), u16(count)]
    return _device_command(0x0406, False, *fields)


def block_write(word_blocks, bit_blocks=()):
    fields = [u8(len(word_blocks)), u8(len(bit_blocks))]
    for name, at, words in (*word_blocks, *bit_blocks):
        fields += [address(name, at), u16(len(words)), *map(u16, words)]
    return _device_command(0x1406, False, *fields)


MONITOR = command(0x0802)
STOP = command(0x1002, u16(1))
TYPE_NAME = command(0x0101)


class Port:
    """One connection to a simulator's server."""

    def __init__(self, plc="iq-r", *spelling, factory=SLMPServerFactory, **settings):
        self.simulator = Simulator(plc) if isinstance(plc, str) else plc
        self.memory = self.simulator.memory
        self.spelling = Spelling(*spelling)
        self.server = connected(factory(self.simulator, clock=Clock(), **settings))

    def exchange(self, frame):
        self.server.dataReceived(frame)
        return sent(self.server)

    def ask(self, message, **header):
        return self.exchange(self.spelling.request(message, **header))

    def end_code(self, message):
        """The end code for `message`. A refusal must be well formed, and must change nothing."""
        before = contents(self.simulator), self.simulator.state
        reply, s = self.ask(message), self.spelling
        end = len(s.reply())
        code = (
            int(reply[end - 4 : end], 16)
            if s.code == "ascii"
            else int.from_bytes(reply[end - 2 : end], "little")
        )
        assert len(reply) >= end, "no reply"
        if code:
            assert reply == s.reply([*route_fields(OWN_STATION), *message[:2]], code), reply
            assert (contents(self.simulator), self.simulator.state) == before, "it had an effect"
        return code
