"""Known messages, received and sent by both roles, and cut at every offset."""

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import RequestRejected, Simulator
from plcproto.protocols.buffer import (
    FixedBufferClientFactory,
    FixedBufferServerFactory,
    SocketClientFactory,
    SocketServerFactory,
)
from tests.vectors import connected, contents, cuts, for_each, load, sent


def feed(protocol, pieces):
    for piece in pieces:
        protocol.dataReceived(piece)


@for_each(load("fixed-buffer").values())
class FixedBufferTests(SynchronousTestCase):
    def check(self, vector):
        settings = {"clock": Clock(), **vector.options}
        server = FixedBufferServerFactory(Simulator(vector.model), **settings, **vector.state)
        client = FixedBufferClientFactory(model=vector.model, **settings)
        self.check_receiving(vector, server)
        if vector.end_code not in ("50", "63"):  # Only a PLC answers those.
            self.check_receiving(vector, client)
        if vector.end_code != "50":
            self.check_sending(vector, server)
            self.check_sending(vector, client)

    def check_receiving(self, vector, factory):
        got = []
        factory.on_message(got.append)
        for pieces in cuts(vector.request):
            protocol = connected(factory)
            feed(protocol, pieces)
            if vector.end_code == "50":  # What follows an unknown subheader is another frame.
                self.assertEqual(sent(protocol)[: len(vector.response)], vector.response)
            else:
                self.assertEqual(sent(protocol), vector.response)
            self.assertEqual(b"".join(got).hex(), vector.result or "")
            if vector.response:
                self.assertEqual(len(got), 0 if vector.end_code else 1)
            got.clear()
            protocol.connectionLost()

    def check_sending(self, vector, factory):
        for pieces in cuts(vector.response):
            protocol = connected(factory)
            sending = protocol.send_message(bytes.fromhex(vector.result or "3412"))
            if not vector.end_code:
                self.assertEqual(sent(protocol), vector.request)
            if vector.response:
                self.assertNoResult(sending)
                feed(protocol, pieces)
            if vector.end_code:
                error = self.failureResultOf(sending, RequestRejected).value
                self.assertEqual(error.code, int(vector.end_code, 16))
            else:
                self.assertIsNone(self.successResultOf(sending))


@for_each(load("socket").values())
class SocketTests(SynchronousTestCase):
    def check(self, vector):
        message = bytes.fromhex(vector.result)
        for pieces in cuts(vector.request):
            clock, simulator, expected = Clock(), Simulator(vector.model), Simulator(vector.model)
            simulator.memory.update(vector.memory)
            expected.memory.update(vector.memory | vector.after)
            options = {"clock": clock, **vector.options}
            plc = connected(SocketServerFactory(simulator, **options, **vector.state))
            if "into" in vector.state:
                client = connected(SocketClientFactory(model=vector.model, **options))
                client.send_message(message)
                self.assertEqual(sent(client), vector.request)
                feed(plc, pieces)
                clock.advance(0.02)
                self.assertEqual(sent(plc), b"")
            else:
                clock.pump([1, 0.1])
                self.assertEqual(sent(plc), vector.request)
                client = connected(SocketClientFactory(model=vector.model, pause=0.02, **options))
                feed(client, pieces)
                clock.advance(0.02)
                self.assertEqual(self.successResultOf(client.factory.receive()), message)
            self.assertEqual(contents(simulator), contents(expected))
