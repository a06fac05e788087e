"""Known frames of extended devices, buffer memory and labels, in both roles."""

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import Simulator
from plcproto.protocols.slmp import SLMPClientFactory, SLMPServerFactory
from tests.slmp.test_vectors import renumbered
from tests.vectors import connected, contents, cuts, for_each, load, sent

VECTORS = load("slmp-extensions").values()


def with_bytes(value):
    if isinstance(value, dict):
        if "hex" in value:
            return bytes.fromhex(value["hex"])
        return {key: with_bytes(item) for key, item in value.items()}
    return list(map(with_bytes, value)) if isinstance(value, list | tuple) else value


def simulator_for(vector, memory):
    simulator = Simulator(vector.model, **vector.state)
    simulator.memory.update(memory)
    return simulator


@for_each(VECTORS)
class ServerTests(SynchronousTestCase):
    def check(self, vector):
        expected = contents(simulator_for(vector, vector.memory | vector.after))
        for pieces in cuts(vector.request):
            simulator = simulator_for(vector, vector.memory)
            server = connected(SLMPServerFactory(simulator, clock=Clock()))
            for piece in pieces:
                server.dataReceived(piece)
            self.assertEqual(sent(server), vector.response)
            self.assertEqual(contents(simulator), expected)


@for_each(VECTORS)
class ClientTests(SynchronousTestCase):
    def check(self, vector):
        method, *arguments = with_bytes(vector.call)
        for pieces in cuts(renumbered(vector.response, vector, 1)):
            factory = SLMPClientFactory(clock=Clock(), model=vector.model, **vector.options)
            client = connected(factory)
            answer = getattr(client, method)(*arguments)
            self.assertEqual(sent(client), renumbered(vector.request, vector, 1))
            for piece in pieces:
                client.dataReceived(piece)
            self.assertEqual(with_bytes(self.successResultOf(answer)), with_bytes(vector.result))
