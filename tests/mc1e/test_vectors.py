"""Known frames in both roles, with the stream cut at every offset."""

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto.protocols.mc1e import MC1EClientFactory, MC1EServerFactory
from tests.mc1e.frames import check_client, check_server, simulator_for
from tests.vectors import connected, contents, for_each, load

VECTORS = load("mc1e")


@for_each(VECTORS.values())
class ServerTests(SynchronousTestCase):
    def check(self, vector):
        check_server(self, vector, MC1EServerFactory, MC1EClientFactory)

    def test_twins_leave_the_same_memory(self):
        def memory_after(vector):
            simulator = simulator_for(vector, vector.memory, "STOP")
            connected(MC1EServerFactory(simulator, clock=Clock())).dataReceived(vector.request)
            return contents(simulator)

        twins = [(v, VECTORS.get(v.id.removesuffix("bin") + "ascii")) for v in VECTORS.values()]
        writes = [(binary, text) for binary, text in twins if text and binary.after]
        self.assertGreaterEqual(len(writes), 10)
        for binary, text in writes:
            self.assertEqual(memory_after(binary), memory_after(text), binary.id)


@for_each(vector for vector in VECTORS.values() if vector.call)
class ClientTests(SynchronousTestCase):
    def check(self, vector):
        check_client(self, vector, MC1EClientFactory)
