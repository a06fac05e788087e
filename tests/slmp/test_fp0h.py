"""The FP0H's MC subset, beyond its known frames."""

from twisted.trial.unittest import SynchronousTestCase

from plcproto import OptionError, RequestRejected, Simulator, testing


class FP0HTests(SynchronousTestCase):
    def test_end_codes_of_the_shared_timer_area_and_read_only_devices(self):
        rig = testing.join("mc3e?model=fp0h")
        for call, code in [
            (rig.client.read("TN1008"), 0x4031),
            (rig.client.read("TN1007[2]"), 0x4031),
            (rig.client.read("CN1007"), 0x4031),
            (rig.client.read("CN1024"), 0xC056),
            (rig.client.read("M8192"), 0xC056),
            (rig.client.write("SD0", 1), 0xC05B),
            (rig.client.write("TS0", 1), 0xC05B),
        ]:
            self.assertEqual(self.failureResultOf(call, RequestRejected).value.code, code)

    def test_inputs_are_writable_and_special_relays_are_in_place(self):
        rig = testing.join("mc3e?model=fp0h")
        rig.result(rig.client.write("X6DF", True))
        self.assertIs(rig.simulator.memory["X109F"], True)
        self.assertEqual(rig.result(rig.client.info()), {"model": "fp0h", "state": "RUN"})
        rig.simulator.stop()
        self.assertEqual(rig.result(rig.client.info())["state"], "STOP")

    def test_a_client_with_no_model_finds_its_way(self):
        rig = testing.join("slmp", Simulator("fp0h"))
        rig.simulator.memory.update({"DT5": 5, "DT5000": 6, "R10": True})
        wanted = {"D5": 5, "D5000": 6, "M16": True}
        self.assertEqual(rig.result(rig.client.read_many(wanted)), wanted)
        rig.requests.clear()
        rig.result(rig.client.read_many(wanted))
        self.assertEqual([request.command for request in rig.requests], ["0401"] * 3)

    def test_a_fault_finds_its_address_under_the_other_name(self):
        rig = testing.join("mc3e?model=fp0h", faults=["code=C05F,at=DT90005"])
        self.assertEqual(rig.result(rig.client.read("D5")), 0)
        self.assertRaises(RequestRejected, rig.result, rig.client.read("SD5"))

    def test_there_is_no_ascii(self):
        self.assertRaises(OptionError, testing.join, "mc3e?model=fp0h&code=ascii")
        self.assertRaises(OptionError, testing.join, "mc3e?model=fp0h", code="ascii")
