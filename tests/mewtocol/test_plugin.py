"""``twistd plc-mewtocol`` on real sockets."""

from twisted.trial.unittest import SynchronousTestCase

from plcproto import blocking
from tests.processes import Daemon


class PluginTests(SynchronousTestCase):
    def test_com_over_tcp_and_udp(self):
        words = ("--listen", 0, "--listen", "udp:0", "--station", 7, "--long-frames", "refuse")
        tcp, udp = Daemon(self, "plc-mewtocol", *words, "--set", "WR99=1024").urls
        with blocking.connect(f"{tcp}?station=7") as plc:
            plc.write("DT0[65]", list(range(65)))
        with blocking.connect(f"{udp}?station=EE") as plc:
            values = plc.read_many(["R99A", "DT0[65]"])
        self.assertEqual(values, {"R99A": True, "DT0[65]": list(range(65))})

    def test_dat(self):
        [url] = Daemon(self, "plc-mewtocol", "--dat", "--listen", 0, "--set", "DT400=100").urls
        self.assertTrue(url.startswith("mewtocol-dat://"))
        with blocking.connect(url) as plc:
            self.assertEqual(plc.read("DT400[2]"), [100, 0])
