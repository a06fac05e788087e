"""The random access buffer in both roles."""

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import OptionError, RequestRejected, Simulator, TagError, blocking
from plcproto.protocols.buffer import RandomBufferClientFactory, RandomBufferServerFactory
from plcproto.testing import join
from tests.mc1e.frames import check_client, check_server
from tests.processes import Daemon
from tests.vectors import connected, contents, for_each, load, sent

VECTORS = load("random-buffer")


@for_each(VECTORS.values())
class ServerVectorTests(SynchronousTestCase):
    def check(self, vector):
        check_server(self, vector, RandomBufferServerFactory, RandomBufferClientFactory)


@for_each(VECTORS.values())
class ClientVectorTests(SynchronousTestCase):
    def check(self, vector):
        check_client(self, vector, RandomBufferClientFactory)


class ServerTests(SynchronousTestCase):
    def test_the_largest_write_passes_and_one_word_more_is_refused(self):
        for frame, limit, replies in [
            (lambda n: b"b\0\0\0" + n.to_bytes(2, "little") + b"\1\0" * n, 1017, b"\xe2R\xe2\0"),
            (lambda n: b"62000000%04X" % n + b"0001" * n, 508, b"E252E200"),
        ]:
            simulator = Simulator("iq-r")
            server = connected(RandomBufferServerFactory(simulator, clock=Clock()))
            server.dataReceived(frame(limit + 1) + frame(limit))
            self.assertEqual(sent(server), replies)
            self.assertEqual(simulator.memory[f"RAB0[{limit + 1}]"], [1] * limit + [0])

    def test_refusals_change_nothing(self):
        for request, reply in [
            (b"\x61\0\0\0\0\0", b"\xe1\x52"),
            (b"\x62\1\0\0\1\0\7\0", b"\xe2\x50"),
            (b"\x62\0\xff\x17\2\0\7\0\7\0", b"\xe2\x52"),
            (b"\x62\0\0\0\1\0\7\0\7\0", b"\xe2\x52"),
            (b"62000000000100G7", b"E254"),
            (b"62000000G0010007", b"E254"),
        ]:
            simulator = Simulator("iq-r")
            server = connected(RandomBufferServerFactory(simulator, clock=Clock()))
            server.datagram_received(request)
            self.assertEqual((sent(server), contents(simulator)), (reply, {}), request)

    def test_on_an_iq_r_it_is_buffer_memory(self):
        rig = join("random-buffer")
        rig.result(rig.client.write_many({"RAB0": 1, "RAB6143": 2}))
        tags = ["RAB0", "G20000", "U0\\G20000", "U0\\G26143", "U1\\G20000"]
        self.assertEqual([rig.simulator.memory[tag] for tag in tags], [1, 1, 1, 2, 0])

    def test_all_connections_share_it_whatever_the_cpu_allows(self):
        simulator = Simulator("a", write_in_run=False)
        writer, reader = (join(f"random-buffer?code={c}", simulator) for c in ("ascii", "binary"))
        for value in (1, 2, 3):
            writer.result(writer.client.write("RAB9", value))
            self.assertEqual(reader.result(reader.client.read("RAB9")), value)

    def test_other_models_lack_it(self):
        self.assertRaises(OptionError, RandomBufferServerFactory, Simulator("fx3"))
        self.assertRaises(OptionError, RandomBufferClientFactory, model="fx3")


class ClientTests(SynchronousTestCase):
    def test_the_whole_buffer_is_split_and_joined(self):
        for url, requests in (("random-buffer", 7), ("random-buffer+udp?code=ascii", 13)):
            rig, values = join(url), [n * 40503 for n in range(3072)]
            rig.result(rig.client.write("RAB0:u32[3072]", values))
            self.assertEqual(rig.result(rig.client.read("RAB0:u32[3072]")), values)
            self.assertEqual(len(rig.requests), 2 * requests)

    def test_bad_arguments_send_nothing(self):
        rig = join("random-buffer")
        plc = rig.client
        for call in [
            plc.read("D0"),
            plc.write("RAB5000[1145]", [1] * 1145),
            plc.write("RAB0.1", True),
            plc.read_buffer("RAB0", 1),
            plc.read_buffer(-1, 1),
            plc.read_buffer(0, 0),
            plc.write_buffer(0, []),
            plc.write_buffer(0, [0] * 1018),
        ]:
            self.failureResultOf(call, TagError)
        self.assertEqual(rig.requests, [])

    def test_faults_find_it_under_either_name(self):
        rig = join("random-buffer", faults=["code=51,at=G20005"])
        self.assertEqual(rig.result(rig.client.info()), {"buffer": "RAB0-RAB6143"})
        error = self.failureResultOf(rig.client.read_many(["RAB0", "RAB5"]), RequestRejected).value
        self.assertEqual((error.tag, error.code), ("RAB5", 0x51))

    def test_plugin(self):
        [url] = Daemon(self, "plc-random-buffer", "--listen", 0, "--set", "G20020=7").urls
        with blocking.connect(url) as plc:
            self.assertEqual(plc.read("RAB20"), 7)
