"""A bridge of real twistd processes."""

from twisted.trial.unittest import SynchronousTestCase

from plcproto import blocking
from tests.daemon import write_config
from tests.processes import Daemon, wait_until


class BridgeTests(SynchronousTestCase):
    def test_the_copy_resumes_when_its_source_returns(self):
        press = Daemon(self, "plc-mewtocol", "--listen", 0, "--set", "DT0:f32=1.5")
        [line] = Daemon(self, "plc-slmp", "--listen", 0).urls
        [meter] = Daemon(self, "plc-modbus", "--listen", 0).urls
        config = f"""
            remote.press.url = "{press.urls[0]}"
            remote.line.url = "{line}"
            remote.meter.url = "{meter}"
            [[copy]]
            from = "press/DT0:f32"
            to = "line/D0:f32"
            timeout = 0.3
            retries = 0
            probe = 0.1
            [[copy]]
            from = "line/D0:f32"
            to = "meter/HR0:f32"
        """
        bridge = Daemon(self, "plc", "--config", write_config(self, config))
        with blocking.connect(meter) as plc:
            wait_until(lambda: plc.read("HR0[2]") == [0x3FC0, 0], lambda: bridge.output)
            failures = bridge.output.count("line/D0:f32 failed")
            press.popen.kill()
            press.stop()
            bridge.wait_for("line/D0:f32 failed", failures + 1)
            self.assertEqual(plc.read("HR0[2]"), [0x3FC0, 0])
            port = press.urls[0].rpartition(":")[2]
            Daemon(self, "plc-mewtocol", "--listen", port, "--set", "DT0:f32=-2.5")
            wait_until(lambda: plc.read("HR0[2]") == [0xC020, 0], lambda: bridge.output)
        bridge.wait_for("works again")
        bridge.stop()
        self.assertNotIn("Traceback", bridge.output)
