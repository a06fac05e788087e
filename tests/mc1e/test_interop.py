"""Another project's client against our server, and ``twistd plc-mc1e``, on loopback."""

from contextlib import closing

from fx3u_mcprotocol import FX3UClient
from fx3u_mcprotocol.exceptions import FX3UError, PLCError
from twisted.trial.unittest import SynchronousTestCase

from plcproto import Simulator, blocking
from plcproto.testing import serve
from tests.processes import Daemon


class FX3UMCProtocolTests(SynchronousTestCase):
    """In ASCII only: its binary frames do not follow the manual."""

    def connect(self, simulator):
        plc = self.enterContext(serve("mc1e", simulator, code="ascii"))
        client = self.enterContext(closing(FX3UClient("127.0.0.1", plc.port, mode="ascii")))
        client.connect()
        return client

    def test_reads(self):
        simulator, words = Simulator("fx3"), [n * 40503 % 65536 for n in range(64)]
        bits = [True, False, True, True, False]
        simulator.memory.update({"D100[64]": words, "R7": 9, "M10[5]": bits, "X17": 1, "Y3": 1})
        client = self.connect(simulator)
        self.assertEqual(client.readRegs("D100", 64), words)
        self.assertEqual(client.readReg("R7"), 9)
        self.assertEqual(client.readBits("M10", 5), bits)
        # It takes X and Y by their plain numbers, not in octal.
        self.assertEqual((client.readBit("X15"), client.readBit("Y3")), (True, True))
        self.assertIn("57", str(self.assertRaises(PLCError, client.readRegs, "D0", 65)))

    def test_it_builds_no_writes(self):
        """Release 1.0.0 has the methods but no frames for them. Test them when it has."""
        client = self.connect(Simulator("fx3"))
        self.assertIn("not supported", str(self.assertRaises(FX3UError, client.writeReg, "D0", 1)))


class PluginTests(SynchronousTestCase):
    def test_three_services_over_tcp_and_udp(self):
        words = ("--listen", 0, "--listen", "udp:0", "--set", "D100=7", "--into", "D200")
        tcp, udp = Daemon(self, "plc-mc1e", *words).urls
        with blocking.connect(tcp.replace("mc1e", "fixed-buffer")) as plc:
            plc.send([5, 6])
        with blocking.connect(udp.replace("mc1e", "random-buffer")) as plc:
            plc.write("RAB3", 8)
            self.assertEqual(plc.read_buffer(2, 2), [0, 8])
        for url in (tcp, f"{udp}?code=ascii"):
            with blocking.connect(url) as plc:
                values = plc.read_many(["D100", "D200[3]", "X1F"])
            self.assertEqual(values, {"D100": 7, "D200[3]": [2, 5, 6], "X1F": False})
