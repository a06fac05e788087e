"""Each way of delimiting frames, with the stream cut at every offset."""

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto.framing.asking import AskingProtocol
from plcproto.framing.codes import ASCII, BINARY, NotHex, Truncated, WrongDataLength
from plcproto.framing.layouts import U8, U16, Bits, Layout, Repeat, Words, length_of
from plcproto.framing.questions import Question
from plcproto.framing.queue import RequestQueue
from plcproto.framing.splitting import FrameReceiver, terminated_size
from tests.framing.toy import Wire

WRITE = Layout(count=length_of("data", 1, per=2), data=Words("count"))

DELIMITED = {
    "length field": (lambda seen: seen[0], [b"\x03ab", b"\x01", b"\x05\x01\x02\x03\x04"]),
    "terminator": (lambda seen: terminated_size(seen, b"\r\n"), [b"a\rb\r\n", b"\r\n", b"c\r\n"]),
    "binary layout": (lambda seen: WRITE.measure(seen, BINARY), [b"\x02abcd", b"\x00", b"\x01ab"]),
    "ASCII layout": (lambda seen: WRITE.measure(seen, ASCII), [b"021234ABCD", b"00", b"010007"]),
}


class Collector(FrameReceiver):
    max_frame = 16

    def __init__(self, frame_size, *chunks):
        super().__init__()
        self.frame_size = frame_size
        self.frames, self.errors = [], []
        self.frame_received, self.framing_failed = self.frames.append, self.errors.append
        for chunk in chunks:
            self.dataReceived(chunk)


class Sized(Question):
    changes = False

    def __init__(self, size):
        self.size = size

    def frame(self, ident):
        return b"?"

    def read_reply(self, frame):
        return frame


class SizedAsker(AskingProtocol):
    def frame_size(self, seen):
        awaited = self.queue.awaited
        return awaited and awaited.size


class DelimitingTests(SynchronousTestCase):
    def test_any_cut_gives_the_same_frames(self):
        for kind, (frame_size, frames) in DELIMITED.items():
            stream = b"".join(frames)
            cuts = [(stream[:at], stream[at:]) for at in range(len(stream))]
            for chunks in [*cuts, [bytes([byte]) for byte in stream]]:
                collector = Collector(frame_size, *chunks)
                self.assertEqual((collector.frames, collector.errors), (frames, []), kind)

    def test_size_known_from_the_request(self):
        for cut in range(5):
            queue = RequestQueue(Clock(), timeout=1)
            wire = Wire(SizedAsker(queue))
            long, short = queue.ask(Sized(5)), queue.ask(Sized(2))
            for chunk in (b"abcde"[:cut], b"abcde"[cut:], b"fg"):
                wire.feed(chunk)
            self.assertEqual(self.successResultOf(long), b"abcde")
            self.assertEqual(self.successResultOf(short), b"fg")

    def test_a_surplus_is_not_the_start_of_the_next_reply(self):
        queue = RequestQueue(Clock(), timeout=1)
        wire = Wire(SizedAsker(queue, owns_queue=False))
        queue.ask(Sized(2))
        second = queue.ask(Sized(2))
        wire.feed(b"abcd")
        self.assertNoResult(second)
        self.assertTrue(wire.disconnecting)

    def test_a_frame_may_fill_the_cap(self):
        for kind, frame in [("length field", b"\x10" * 16), ("terminator", b"x" * 14 + b"\r\n")]:
            self.assertEqual(Collector(DELIMITED[kind][0], frame * 2).frames, [frame] * 2)

    def test_impossible_sizes(self):
        for kind, data in [
            ("length field", b"\x11"),
            ("length field", b"\x00"),
            ("terminator", b"x" * 17),
            ("terminator", b"x" * 15 + b"\r\n"),
            ("binary layout", b"\xff" * 17),
        ]:
            collector = Collector(DELIMITED[kind][0], data)
            self.assertEqual((collector.frames, len(collector.errors)), ([], 1), data)


class LayoutTests(SynchronousTestCase):
    LAYOUT = Layout(
        head=U16, count=length_of("items", 1), items=Repeat("count", U8), w=Words(1), b=Bits(3)
    )

    def test_one_layout_in_both_codes(self):
        values = {"head": 0x1234, "items": [1, 0xAB], "w": b"\x02\x01", "b": b"\x05"}
        for code, raw in [
            (BINARY, bytes.fromhex("3412 02 01AB 0201 1010")),
            (ASCII, b"12340201AB0102101"),
        ]:
            self.assertEqual(self.LAYOUT.encode(values, code), raw)
            self.assertEqual(self.LAYOUT.decode(raw, code), values | {"count": 2})

    def test_bytes_that_do_not_fit(self):
        for raw, error in [
            (b"0", Truncated),
            (b"01123", WrongDataLength),
            (b"0112345", WrongDataLength),
            (b"0G", NotHex),
            (b"01 123", NotHex),
        ]:
            self.assertRaises(error, WRITE.decode, raw, ASCII)
