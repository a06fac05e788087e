"""Modules, networks, index registers and buffer memory."""

from plcproto import RequestRejected, TagError
from tests.client.rigged import RiggedTestCase

URLS = [
    f"slmp?code={code}&unverified=true&{rest}"
    for code in ("binary", "ascii")
    for rest in ("frame=3e", "model=q", "model=iq-r&form=iq-r")
] + ["mc3e"]


class TagTests(RiggedTestCase):
    def test_modules_and_networks_go_both_ways(self):
        values = {"U3\\G1": 7, "U1F\\G100:f32": 1.5, "U3E0\\G0[2000]": list(range(2000)), "D0": 1}
        values |= {"J1\\W1A": 2, "J2\\X1F": True, "J2\\B3[3]": [True, False, True], "J1\\SW0": 3}
        for url in URLS:
            plc = self.start(url)
            self.result(plc.write_many(values))
            self.assertEqual({tag: self.memory[tag] for tag in values}, values, url)
            self.assertEqual(self.result(plc.read_many(values)), values, url)

    def test_scattered_modules_share_a_request(self):
        plc = self.start("slmp?model=iq-r")
        self.result(plc.read_many([f"U{n:X}\\G{n}" for n in range(96)]))
        self.assertEqual([request.command for request in self.rig.requests], ["0403"])

    def test_an_index_is_applied_afresh_at_each_read(self):
        for url in URLS:
            plc = self.start(url)
            self.memory.update({"D99[3]": [1, 2, 3], "U2\\G0[5]": [4] * 5, "U4\\G0": 5, "M9": 1})
            self.result(plc.register_monitor(["D100Z4", "D99"]))
            for index, word, module, bit in ((-1, 1, 4, True), (1, 3, 5, False)):
                self.memory["Z4"] = index
                found = self.result(plc.read_many(["D100Z4", "U3Z4\\G0", "M10z4"]))
                self.assertEqual(list(found.values()), [word, module, bit], url)
                self.assertEqual(self.result(plc.read("D100Z4")), word)
                self.assertEqual(self.result(plc.read_monitor()), ([word, 1], []))
            self.result(plc.write_many({"D200Z4:i32": -2, "U2\\G7Z4": 9}))
            self.assertEqual((self.memory["D201:i32"], self.memory["U2\\G8"]), (-2, 9))

    def test_a_long_index_and_long_devices(self):
        for code in ("binary", "ascii"):
            plc = self.start(f"slmp?code={code}")
            self.memory.update({"LZ1": 70000, "ZR70005": 8, "Z0": 2, "LTS3": True})
            self.assertEqual(self.result(plc.read("ZR5LZ1")), 8)
            self.assertIs(self.result(plc.read("LTS1Z0")), True)

    def test_commands_mix_plain_and_extended_addresses(self):
        plc = self.start("slmp?model=iq-r")
        self.result(plc.block_write({"U3\\G0": [1, 2], "D0": [3], "J1\\B0": [5]}))
        self.result(plc.random_write_bits({"J1\\B1": True, "M0": True}))
        self.result(plc.random_write({"U3E0\\HG1": 6}))
        found = self.result(plc.random_read(["D0", "J1\\B0", "M0", "U3E0\\HG1"], ["U3\\G0"]))
        self.assertEqual(found, ([3, 7, 1, 6], [0x20001]))

    def test_writes_that_are_not_sent(self):
        for url, values, words in (
            ("slmp?model=iq-r&code=ascii", {"U3E0\\HG0": 1}, "unverified=true"),
            ("slmp?model=iq-r&code=ascii", {"D0LZ0": 1}, "unverified=true"),
            ("slmp?model=iq-r&code=ascii&form=iq-r", {"D0Z0": 1}, "unverified=true"),
            ("slmp?model=iq-r", {"U3E1\\HG0": 1}, "module_io=0x3E1"),
            ("slmp?model=iq-r", {"Z3[2]": [1, 2], "D0Z4": 1}, "depends on Z3[2]"),
            ("slmp?model=q", {"D0LZ0": 1}, "iQ-R address form"),
            ("slmp?model=l", {"D0Z0": 1}, "no index register"),
            ("slmp?model=l", {"U3\\G0": 1}, "no such device"),
            ("slmp?model=iq-f", {"J1\\W0": 1}, "no such device"),
        ):
            plc = self.start(url)
            self.assertIn(words, str(self.error(plc.write_many(values), TagError)))
            self.assertEqual(self.sent(), [])


class ServerTests(RiggedTestCase):
    def test_refusals(self):
        for url, (method, *arguments), code in (
            ("slmp?model=iq-r", ("write", "U3E1\\G0", 1), 0x414A),
            ("slmp?model=iq-r", ("read", "U100\\G0"), 0x4043),
            ("slmp?model=iq-r", ("read", "D0Z99"), 0xC05B),
            ("slmp?model=q", ("read", "U3\\G65536"), 0xC056),
            ("slmp?model=q", ("read_buffer", 0, 481), 0xC051),
            ("slmp?model=q", ("write_buffer", 65535, [1, 2]), 0xC056),
            ("slmp?model=q", ("read_module_buffer", 0x200, 0, 2), 0x4043),
            ("slmp?model=q", ("read_module_buffer", 3, 0, 1921), 0xC051),
            ("slmp?model=q", ("read_labels", ["Speed"]), 0xC059),
            ("slmp?model=l", ("read_buffer", 0, 1), 0xC059),
            ("slmp?model=iq-f", ("read_module_buffer", 1, 0, 2), 0xC059),
        ):
            call = getattr(self.start(url), method)(*arguments)
            self.assertEqual(self.error(call, RequestRejected).code, code, arguments)

    def test_another_cpu_is_written_by_its_own_route(self):
        plc = self.start("slmp?model=iq-r&module_io=0x3E1")
        self.result(plc.write("U3E1\\HG2", 5))
        self.assertEqual(self.memory["U3E1\\HG2"], 5)

    def test_module_buffers_count_bytes(self):
        plc = self.start("slmp?code=ascii")
        self.assertIn("unverified", str(self.error(plc.write_module_buffer(3, 3, b"ab"), TagError)))
        for url in ("slmp", "slmp?code=ascii&unverified=true"):
            plc = self.start(url)
            self.result(plc.write_module_buffer(3, 3, b"\x01\x02\x03"))
            self.assertEqual(self.memory["U3\\G1[2]"], [0x0100, 0x0302])
            self.assertEqual(self.result(plc.read_module_buffer(3, 4, 2)), b"\x02\x03")
