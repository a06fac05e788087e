"""Writing by tag: exactly what was asked, once, and an honest account of a failure."""

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.internet.defer import CancelledError

from plcproto import (
    ConnectionFailed,
    MalformedReply,
    RequestRejected,
    RequestTimeout,
    Simulator,
    TagError,
)
from tests.client.rigged import RiggedTestCase

KINDS = {
    "D{}": 0x1234,
    "D{}.3": False,
    "D{}.E[5]": [True, False, True, False, False],
    "D{}:f64": 1.1,
    "D{}:str[5]": "abc",
    "D{}:u32[490]": list(range(490)),
    "M{}": False,
    "M{}[19]": [False, True] * 9 + [False],
    "M{}:u16": 0x1234,
}


class WritingTests(RiggedTestCase):
    @settings(derandomize=True, database=None, deadline=None, max_examples=50)
    @given(
        st.lists(st.tuples(st.sampled_from(list(KINDS)), st.integers(0, 20)), max_size=12),
        st.sampled_from(["q", "l", "iq-r"]),
    )
    def test_any_write_changes_what_it_names_and_nothing_else(self, picks, model):
        plc, twin = self.start(f"slmp?model={model}&read_modify_write=true"), Simulator(model)
        values, ends = {}, {"D": 0, "M": 0}
        for kind, gap in picks:
            tag = kind.format(ends[kind[0]] + gap)
            span = twin.model.devices.span(tag)
            values[tag], ends[kind[0]] = KINDS[kind], span.first + span.points
        everything = {"D0:u64[3050]": [2**64 - 1] * 3050, "M0:u16[64]": [0xFFFF] * 64}
        self.memory.update(everything)
        twin.memory.update(everything)
        twin.memory.update(values)
        self.result(plc.write_many(values))
        for tag in everything:
            self.assertTrue(self.memory[tag] == twin.memory[tag], values)

    def test_nothing_is_sent_unless_all_is_valid(self):
        for url in ("slmp", "slmp?model=q"):
            plc = self.start(url)
            for bad in [
                *({"D0": value} for value in (70000, -32769, 1.5, "7", None, [1])),
                {"D0[3]": [1, 2]},
                {"D0[3]": [1, 2, 70000]},
                {"D0:str[2]": "abc"},
                {"D0:f32": 1e39},
                {"M0": 2},
                {"D0.1": True},
                {"Q0": 1},
                {5: 1},
                {"D0:u32": 1, "D1": 2},
                {"D0": 1, "d0": 2},
                {"M0[17]": [True] * 17, "M16:u16": 1},
            ]:
                self.error(plc.write_many({"Y0": True, **bad}), TagError)
            self.error(plc.write_many([("D0", 1)]), TagError)
            self.error(plc.write(["D0"], 1), TagError)
            self.assertEqual(self.sent(), [])

    def test_a_kept_plan_checks_its_values_too(self):
        plc = self.start()
        self.result(plc.write("D0", 1))
        self.assertEqual(self.error(plc.write("D0", 70000), TagError).tag, "D0")
        self.assertEqual(self.sent(), ["1401 D0"])

    def test_read_only(self):
        plc = self.start("slmp?read_only=true")
        for call in (plc.write("Y0", True), plc.control("stop"), plc.batch_write("D0", [1])):
            self.assertIn("read-only", str(self.error(call, TagError)))
        self.result(plc.read("D0"))
        self.assertEqual(self.sent(), ["0401 D0"])

    def test_values_are_taken_when_the_call_is_made(self):
        plc, values = self.start("slmp", "delay=1"), {"Y0": True, "D0[2]": [1, 2]}
        writing = plc.write_many(values)
        values["D0[2]"][0] = 9
        self.result(writing)
        self.assertEqual(self.memory["D0[2]"], [1, 2])

    def test_the_last_tag_is_written_last(self):
        plc = self.start()
        self.result(plc.write_many({"D5000[900]": [1] * 900, "M0": True}))
        self.result(plc.write_many({"M0": True, "D5000[900]": [1] * 900}))
        self.assertEqual(self.sent(), ["1401 D5000[900]", "1401 M0", "1401 M0", "1401 D5000[900]"])

    def test_no_later_call_overtakes_a_write(self):
        for options in ("", "?frame=4e&in_flight=8", "?frame=4e&in_flight=8&model=q"):
            plc = self.start("slmp" + options, "delay=0.1")
            plc.write("D0[2000]", [1] * 2000)
            between = plc.read("D1999")
            self.result(plc.write("D1999", 2))
            self.rig.advance(1)
            self.assertEqual((self.result(between), self.memory["D1999"]), (1, 2), options)

    def test_concurrent_read_modify_writes_keep_each_other_s_bits(self):
        plc = self.start("slmp?read_modify_write=true", "delay=0.1")
        self.memory["D0"] = 0x8000
        for call in [plc.write(f"D0.{bit}", True) for bit in range(4)]:
            self.result(call)
        self.assertEqual(self.memory["D0"], 0x800F)

    def test_a_write_that_may_have_left_is_not_repeated(self):
        for url, fault, kind in [
            ("slmp?", "silence", RequestTimeout),
            ("slmp?", "disconnect", ConnectionFailed),
            ("slmp?", "mangle", MalformedReply),
            ("slmp?frame=4e&", "silence", RequestTimeout),
            ("slmp+udp?", "silence", RequestTimeout),
            ("slmp?", "code=C05E", RequestRejected),
        ]:
            plc = self.start(url + "retries=3", fault)
            error = self.error(plc.write("D0", 1), kind)
            self.assertEqual((error.outcome_unknown, error.tag), (True, "D0"))
            self.assertIn("outcome is unknown", str(error))
            self.rig.advance(60)
            self.assertEqual(self.sent(), ["1401 D0"])

    def test_a_partial_write_is_reported(self):
        plc = self.start("slmp?model=l", "code=4000,nth=3")
        call = plc.write_many({"M0": True, "D0[2000]": [1] * 2000, "Y0": True})
        error = self.error(call, RequestRejected)
        self.assertEqual((error.tag, error.outcome_unknown), ("D0[2000]", False))
        self.assertIn("Written in part: D0[2000].", str(error))
        self.assertEqual(len(self.sent()), 3)

    def test_the_tags_already_written_are_reported(self):
        plc = self.start("slmp?model=q", "silence,nth=2")
        error = self.error(plc.write_many({"D0[9]": [1] * 9, "M0": True}), RequestTimeout)
        self.assertEqual((error.written, error.tag), (("D0[9]",), "M0"))

    def test_the_bad_tag_is_found_without_writing_the_others(self):
        plc = self.start()
        error = self.error(plc.write_many({"D0": 1, "D99999": 2, "D9": 3}), RequestRejected)
        self.assertEqual((error.tag, error.written), ("D99999", ()))
        self.assertEqual(sum(request.changes for request in self.rig.requests), 1)
        self.assertEqual(self.memory["D0[10]"], [0] * 10)

    def test_a_refused_command_is_replaced_and_remembered(self):
        plc = self.start("slmp?model=l", "code=C059,command=1402")
        for refused in (["1402 D0 D9"], []):
            self.result(plc.write_many({"D0": 1, "D9": 2}))
            self.assertEqual(self.sent(), [*refused, "1401 D0", "1401 D9"])

    def test_cancelling_sends_no_more(self):
        for stage in range(3):
            plc = self.start("slmp?frame=4e&in_flight=2", "delay=1")
            writing = plc.write("D0[2000]", [1] * 2000)
            self.rig.advance(stage + 0.5)
            writing.cancel()
            self.failureResultOf(writing, CancelledError)
            self.result(plc.read("M0"))
            self.assertEqual(len(self.sent()), stage + 2)
