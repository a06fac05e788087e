"""Labels in the simulator, as tags, and as another client sees them."""

import struct

import slmp
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import MalformedReply, RequestRejected, Simulator, TagError
from plcproto.errors import OptionError
from plcproto.protocols.slmp import SLMPClientFactory
from plcproto.protocols.slmp.tap import Options
from plcproto.tags import Typed
from plcproto.testing import serve
from tests.client.rigged import RiggedTestCase
from tests.vectors import connected, contents

LABELS = {
    "Run": "bool",
    "Level": "i16",
    "Total": "u32",
    "Mass": "f64",
    "Delay": "time",
    "Name": "str[4]",
    "Odd": "str[5]",
    "品名": "wstr[3]",
    "Line1": {"Speed": "f32", "Axis[1..3]": {"Position": "i32", "Limits": "bool[2]"}},
    "Counts": "u16[3000]",
    "Flags[20000]": "bool",
    "Grid": "i16[2,-1..1]",
    "Notes": "str[255][40]",
}
VALUES = {
    "@Run": True,
    "@level": -2,
    "@Total": 4_000_000_000,
    "@Mass:f64": 0.1,
    "@Delay": -5,
    "@Name": "ABCD",
    "@Odd:str[5]": "ABCDE",
    "@品名": "ねじ",
    "@Line1.Speed": 1.5,
    "@Line1.Axis[3].Position": -70000,
    "@Line1.Axis[2].Limits[0]:bool[2]": [False, True],
    "@Counts[1]:u16[2999]": list(range(2999)),
    "@Flags[3]:bool[19990]": [n % 3 == 0 for n in range(19990)],
    "@Grid[1,-1]:i16[3]": [1, -2, 3],
    "D0": 7,
}


class SimulatorTests(SynchronousTestCase):
    def test_elements_lie_in_row_order(self):
        memory = Simulator(labels=LABELS).memory
        memory.update({"@grid[1,0]": 5, "@Counts[h10]": 6, "@Line1.Axis[2].Limits[1]": True})
        self.assertEqual(memory["@Grid"], [0, 0, 0, 0, 5, 0])
        self.assertEqual(memory["@Counts[15]:u16[2]"], [0, 6])
        limits = [memory[f"@Line1.Axis[{n}].Limits"] for n in (1, 2, 3)]
        self.assertEqual(limits, [[False, False], [False, True], [False, False]])

    def test_bad_tags(self):
        memory = Simulator(labels=LABELS).memory
        for tag, words in (
            ("@Nothing", "no such label"),
            ("@Line1", "structure"),
            ("@Run[0]", "not an array"),
            ("@Line1.Axis[0].Position", "[1..3]"),
            ("@Line1.Axis.Position", "[1..3]"),
            ("@Line1.Axis[1].Limits[1]:bool[2]", "out of range"),
            ("@Level:u16", "i16, not u16"),
            ("@Notes", "array of strings"),
        ):
            self.assertIn(words, str(self.assertRaises(TagError, memory.__getitem__, tag)))

    def test_bad_declarations(self):
        for labels in (
            *(["A"], ["A:u64"], ["A:str"], ["A:str[256]"], ["1A:u16"], ["A[0]:u16"], {"A": {}}),
            *(["A:u16", "a:u16"], ["A:u16", "A.B:u16"], ["A[2].B:u16", "A[3].C:u16"], 5),
        ):
            self.assertRaises(OptionError, Simulator, labels=labels)

    def test_observers_and_reset(self):
        simulator, seen = Simulator(labels=LABELS), []
        simulator.memory.observe("@Level", seen.append)
        simulator.memory["@Level"] = 3
        simulator.reset()
        self.assertEqual(seen, [{"@Level": 3}, {"@Level": 0}])

    def test_the_plugin_option(self):
        options = Options()
        options.parseOptions(["--label", "A[2].B:f32", "--label", "C:str[4]", "--set", "@A[1].B=2"])
        memory = options.make_simulator().memory
        self.assertEqual((memory["@A[1].B"], memory["@C"]), (2.0, ""))


class TagTests(RiggedTestCase):
    def start(self, url="slmp", *faults):
        return super().start(url, *faults, simulator=Simulator(labels=LABELS))

    def commands(self):
        return [request.split()[0] for request in self.sent()]

    def test_every_type_goes_both_ways(self):
        for url in ("slmp", "slmp?code=ascii&unverified=true", "slmp?frame=4e&in_flight=4", "mc3e"):
            plc = self.start(url)
            self.result(plc.write_many(VALUES))
            self.assertEqual({tag: self.memory[tag] for tag in VALUES}, VALUES)
            self.assertEqual(list(self.result(plc.read_many(VALUES)).items()), list(VALUES.items()))

    def test_labels_go_in_batches(self):
        plc = self.start()
        self.result(plc.read_many([f"@Counts[{n}]" for n in range(100)] + ["D0", "@Grid:i16[6]"]))
        self.assertEqual(self.commands(), ["041C", "041C", "041A", "0401"])

    def test_a_batch_that_was_too_large_stays_divided(self):
        plc, notes = self.start(), {f"@Notes[{n}]": f"note {n}" for n in range(40)}
        self.memory.update(notes)
        self.assertEqual(self.result(plc.read_many(notes)), notes)
        self.sent()
        self.assertEqual(self.result(plc.read_many(notes)), notes)
        self.assertEqual(self.commands(), ["041C"] * 8)

    def test_a_type_is_learned_once_for_each_connection(self):
        plc = self.start()
        self.result(plc.write("@Line1.Speed", Typed("2")))
        self.result(plc.write("@Line1.Speed", 3))
        self.assertEqual(self.commands(), ["041C", "141B", "141B"])
        self.rig.unplug()
        self.rig.plug_in()
        self.result(plc.write("@Line1.Speed", 4))
        self.assertEqual((self.commands(), self.memory["@Line1.Speed"]), (["041C", "141B"], 4.0))

    def test_one_bad_value_stops_the_whole_write(self):
        plc = self.start("slmp?code=ascii")
        before = contents(self.rig.simulator)
        for tag, value, words in (
            ("@Level", 32768, "outside"),
            ("@Counts[0]", -1, "outside"),
            ("@Level", 1.5, "whole number"),
            ("@Level:u16", 1, "i16, not u16"),
            ("@Level:u64", 1, "no label has"),
            ("@Line1.Speed:i32", 1, "unverified=true"),
            ("@Total", 1, "unverified=true"),
            ("@Name", "ABCDE", "more than 4"),
            ("@品名", "ABCD", "more than 3"),
            ("@RUN", False, "overlaps"),
            ("@Grid[0,0]:i16[2000]", [0] * 2000, "one dimension"),
            ("@Counts[0][2]", [0, 0], "needs a type"),
            ("D1", 70000, "outside"),
        ):
            error = self.error(plc.write_many({"D0": 1, "@Run": True, tag: value}), TagError)
            self.assertIn(words, str(error))
        past_the_end = plc.write_many({"D0": 1, "@Counts[1]:u16[3000]": [1] * 3000})
        self.assertEqual(self.error(past_the_end, RequestRejected).code, 0x40C0)
        self.assertEqual(contents(self.rig.simulator), before)

    def test_the_last_tag_goes_last(self):
        plc = self.start("slmp?model=iq-r")
        values = {"@Run": True, "@Grid:i16[2]": [1, 2], "D0": 1}
        for last, command in zip(list(values), ("141B", "141A", "1401"), strict=True):
            values[last] = values.pop(last)
            self.result(plc.write_many(values))
            self.assertEqual(self.commands()[-1], command)

    def test_a_failed_write_says_how_far_it_came(self):
        plc = self.start("slmp?model=iq-r")
        error = self.error(plc.write_many({"@Run": True, "S0": True}), RequestRejected)
        self.assertEqual((error.tag, error.written), ("S0", ("@Run",)))

    def test_values_are_taken_when_the_call_is_made(self):
        plc, values = self.start("slmp", "delay=1"), [1, 2]
        writing = plc.write("@Grid:i16[2]", values)
        values[0] = 9
        self.result(writing)
        self.assertEqual(self.memory["@Grid:i16[2]"], [1, 2])

    def test_an_unknown_label_is_named(self):
        call = self.start().read_many(["@Run", "@Level", "@Nothing", "@Total"])
        error = self.error(call, RequestRejected)
        self.assertEqual((error.code, error.tag), (0x40C0, "@Nothing"))

    def test_what_is_refused_sends_nothing(self):
        for url in ("slmp?model=q", "slmp?read_only=true", "modbus"):
            self.error(super().start(url).write("@Run", True), TagError)
            self.assertEqual(self.sent(), [])

    def test_subscribing(self):
        plc, seen = self.start(), []
        plc.subscribe(["@Level", "D0"], seen.append, every=1)
        self.rig.advance(0)
        self.memory["@Level"] = 4
        self.rig.advance(1)
        self.assertEqual(seen, [{"@Level": 0, "D0": 0}, {"@Level": 4}])

    def test_a_reply_with_too_few_labels(self):
        client = connected(SLMPClientFactory(clock=Clock()))
        answer = client.read_labels(["A", "B"])
        client.dataReceived(bytes.fromhex("d00000ffff03000a000000 0100 01 00 0200 0100"))
        self.failureResultOf(answer, MalformedReply)


class PlcCommSlmpTests(SynchronousTestCase):
    def test_labels_and_modules(self):
        simulator = Simulator(labels=LABELS)
        memory = simulator.memory
        memory.update({**VALUES, "U3\\G1": 0x1234, "J1\\W10": 9, "U3E0\\HG20": 50})
        target = slmp.SlmpTarget(network=0, station=0xFF, module_io=0x03FF, multidrop=0)
        options = {"transport": "tcp", "plc_profile": "melsec:iq-r", "default_target": target}
        with (
            serve("slmp", simulator) as plc,
            slmp.SlmpClient("127.0.0.1", plc.port, **options) as client,
        ):
            found = client.read_random_labels(
                ["Run", "%1.Speed", "Name"], abbreviation_labels=["Line1"]
            )
            self.assertEqual(
                [(label.data_type_id, label.data) for label in found],
                [(1, b"\1\0"), (6, struct.pack("<f", 1.5)), (9, b"ABCD\0\0")],
            )
            [counts] = client.read_array_labels([slmp.LabelArrayReadPoint("Counts[2]", 1, 4)])
            self.assertEqual((counts.data_type_id, counts.data), (2, b"\1\0\2\0"))
            client.write_random_labels([slmp.LabelRandomWritePoint("Level", b"\5\0")])
            client.write_array_labels([slmp.LabelArrayWritePoint("Flags[0]", 0, 2, b"\2\0")])
            self.assertEqual((memory["@Level"], memory["@Flags[0]:bool[2]"]), (5, [False, True]))

            for tag in ("U3\\G1", "J1\\W10", "U3E0\\HG20"):
                self.assertEqual(
                    client.read_devices_extended(tag, 1, bit_unit=False), [memory[tag]]
                )
            client.write_devices_extended("U3\\G2", [7], bit_unit=False)
            self.assertEqual(memory["U3\\G2"], 7)
