"""One port that serves 1E, fixed buffer and random access buffer frames by subheader."""

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import Simulator
from plcproto.protocols.buffer import FixedBufferServerFactory, RandomBufferServerFactory
from plcproto.protocols.mc1e import MC1EServerFactory
from tests.vectors import connected, cuts, sent

FACTORIES = (MC1EServerFactory, FixedBufferServerFactory, RandomBufferServerFactory)
# A 1E read of D0, a message, a write and a read of the random access buffer; and their replies.
BINARY = (
    bytes.fromhex("01ff0a000000000020440100 600001003412 6200050001000800 610005000100"),
    bytes.fromhex("81000700 e000 e200 e1000800"),
)
ASCII = (
    b"01FF000A4420000000000100" b"600000011234" b"6200000500010008" b"610000050001",
    b"81000007" b"E000" b"E200" b"E1000008",
)  # fmt: skip


def port(model="a", factory=MC1EServerFactory, **settings):
    simulator = Simulator(model)
    simulator.memory["D0"] = 7
    return factory(simulator, clock=Clock(), **settings)


def reply_to(factory, request):
    server = connected(factory)
    server.dataReceived(request)
    return sent(server)


class ModulePortTests(SynchronousTestCase):
    def test_an_a_series_serves_all_three_on_one_connection(self):
        for requests, replies in (BINARY, ASCII):
            for number, pieces in enumerate(cuts(requests)):
                server = connected(port(factory=FACTORIES[number % 3]))
                for piece in pieces:
                    server.dataReceived(piece)
                self.assertEqual(sent(server), replies)
                self.assertEqual(list(server.factory.messages), [b"\x34\x12"])

    def test_an_unknown_subheader_gets_50(self):
        for factory, request, reply in [
            (port(), b"\x22\xff\x0a\x00", b"\xa2\x50"),
            (port(), b"\x65\x00\x01\x00", b"\xe5\x50"),
            (port(), b"38FF000A", b"B850"),
            (port("fx3"), b"\x61\0\0\0\1\0", b"\xe1\x50"),
            (port("iq-r", RandomBufferServerFactory), BINARY[0][:12], b"\x81\x50"),
            (port(code="ascii"), BINARY[0][:12], b"8050"),
        ]:
            self.assertEqual(reply_to(factory, request), reply)

    def test_binary_39_is_not_taken_for_ascii(self):
        self.assertEqual(reply_to(port(), b"\x39\x30\x0a\0\0\0\1\0"), b"\xb9\x5b\x10\x00")

    def test_a_truncated_frame_gets_no_reply_and_a_closed_connection(self):
        for part in (b"\x01", BINARY[0][:11], ASCII[0][:23], b"\x62\0\0\0\2\0\1\0", b"\x60\0\1\0"):
            server = connected(port())
            server.dataReceived(part)
            server.factory.clock.advance(29.9)
            self.assertFalse(server.transport.disconnecting)
            server.factory.clock.advance(0.2)
            self.assertEqual((sent(server), server.transport.disconnecting), (b"", True))

    def test_a_datagram_is_one_whole_frame(self):
        server = connected(port())
        for size, reply in ((11, b""), (13, b"\x81\x57"), (12, b"\x81\x00\x07\x00")):
            server.datagram_received(BINARY[0][:size])
            self.assertEqual(sent(server), reply)

    def test_a_peers_code_is_learned_from_a_read_that_another_made_first(self):
        factory = port()
        first, second = connected(factory), connected(factory)
        for server in (first, second):
            server.dataReceived(ASCII[0][:24])
            self.assertEqual(server.code.name, "ascii")

    def test_a_fault_with_5b_has_an_abnormal_code_except_for_a_message(self):
        replies = reply_to(port(faults=["code=5B"]), BINARY[0][:18])
        self.assertEqual(replies.hex(), "815b1100e05b")
