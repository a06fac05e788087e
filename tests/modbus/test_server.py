"""The server, driven by frames made by hand."""

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import OptionError, Simulator, TagError
from plcproto.protocols.modbus import ModbusServerFactory, tap
from tests.modbus.frames import frame, pdu_of, plain
from tests.vectors import connected, contents, cuts, sent

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


class ServerCase(SynchronousTestCase):
    def start(self, simulator="modbus", memory=None, **options):
        self.simulator = Simulator(simulator) if isinstance(simulator, str) else simulator
        self.memory = self.simulator.memory
        self.memory.update(memory or {})
        self.server = connected(ModbusServerFactory(self.simulator, clock=Clock(), **options))

    def ask(self, pdu, unit=1):
        self.server.dataReceived(frame(pdu, 7, unit))
        reply = sent(self.server)
        if reply:
            self.assertEqual(reply, frame(pdu_of(reply), 7, unit))
        return pdu_of(reply)

    def expect(self, *exchanges):
        for request, reply in exchanges:
            self.assertEqual(self.ask(request), plain(reply), request)

    def expect_refusals(self, code, *requests):
        before = contents(self.simulator)
        self.expect(*[(pdu, f"{int(pdu[:2], 16) | 0x80:02x}{code:02x}") for pdu in requests])
        self.assertEqual(contents(self.simulator), before)


class StreamTests(ServerCase):
    def test_requests_cut_anywhere_are_each_done_and_answered_once_in_order(self):
        """With transaction 0 throughout, as an FP0H sends."""
        writes = frame("06 0000 0001") + frame("10 0001 0001 02 0002")
        replies = frame("06 0000 0001") + frame("10 0001 0001") + frame("03 04 0001 0002") * 2
        for pieces in cuts(writes + frame("03 0000 0002") * 2):
            self.start()
            for piece in pieces:
                self.server.dataReceived(piece)
            self.assertEqual(sent(self.server), replies)

    def test_a_repeat_has_its_own_id_and_the_present_values(self):
        self.start()
        for n in range(3):
            self.memory.update({"HR9": n, "CO9": n & 1})
            self.server.dataReceived(frame("03 0009 0001", 0x1200 + n))
            self.server.dataReceived(frame("01 0009 0001", n))
            replies = frame(f"03 02 000{n}", 0x1200 + n) + frame(f"01 01 0{n & 1}", n)
            self.assertEqual(sent(self.server), replies)

    def test_another_protocol_id_is_passed_over(self):
        self.start()
        self.server.dataReceived(bytes.fromhex("0001 0001 0006 01 06 0000 0005"))
        self.assertEqual((sent(self.server), self.ask("03 0000 0001")), (b"", "03020000"))

    def test_an_impossible_length_ends_the_connection(self):
        for length in ("0000", "0001", "010b", "ffff"):
            self.start()
            self.server.dataReceived(bytes.fromhex(f"0001 0000 {length} 01 03"))
            self.assertTrue(self.server.transport.disconnecting, length)

    def test_a_datagram_longer_than_its_header_says_is_refused(self):
        self.start()
        self.server.datagram_received(bytes.fromhex("0000 0000 0004 01 06 0000 0005"))
        self.assertEqual((sent(self.server), self.memory["HR0"]), (frame("86 03"), 0))

    @seeded
    @given(
        st.sampled_from(["modbus", "iq-r", "fp0h"]),
        st.sampled_from([*range(26), 43, 0x83]),
        st.lists(st.sampled_from([0, 0, 0, 1, 2, 6, 7, 9, 14, 255]), max_size=12),
    )
    def test_any_request_gets_its_reply_and_a_refused_one_changes_nothing(self, model, code, data):
        self.start(model)
        before = contents(self.simulator)
        reply = bytes.fromhex(self.ask(bytes([code, *data]).hex()))
        if [code, *data] != [8, 0, 4, 0, 0]:
            self.assertEqual(reply[0] | 0x80, code | 0x80)
            self.assertTrue(reply[0] < 0x80 or contents(self.simulator) == before)


class FunctionTests(ServerCase):
    def test_no_byte_of_an_address_is_taken_for_a_count(self):
        self.start(memory={"HR25856": 1, "HR25857": 2})
        self.expect(("03 6500 0001", "03 02 0001"))

    def test_limits(self):
        def zeros(size):
            return f"{size:02x}" + "00" * size

        for model, bits, words, written_bits, written_words in [
            ("modbus", 2000, 125, 1968, 123),
            ("iq-r", 2000, 125, 1968, 123),
            ("fp0h", 2040, 127, 2040, 127),
        ]:
            self.start(model)
            self.expect(
                (f"01 0800 {bits:04x}", "01" + zeros(bits // 8)),
                (f"03 0000 {words:04x}", "03" + zeros(words * 2)),
                (
                    f"0f 0800 {written_bits:04x}" + zeros(written_bits // 8),
                    f"0f0800{written_bits:04x}",
                ),
                (
                    f"10 0000 {written_words:04x}" + zeros(written_words * 2),
                    f"100000{written_words:04x}",
                ),
            )
            self.expect_refusals(3, f"01 0800 {bits + 1:04x}", f"03 0000 {words + 1:04x}")
        self.start()
        self.expect(("17 0000 0001 0000 0079" + zeros(242), "17 02 0000"))
        self.expect_refusals(
            3,
            "0f 0000 07b1" + zeros(247),
            "10 0000 007c" + zeros(248),
            "17 0000 0001 0000 007a" + zeros(244),
        )

    def test_quantity_comes_before_address(self):
        self.start()
        self.expect_refusals(
            3,
            "01 ffff 07d1",
            "04 ffff 007e",
            "0f ffff 0009 01 ff",
            "10 ffff 0002 02 0001",
            "17 ffff 0002 0000 0000 00",
            "17 0000 007e ffff 0002 04 0001 0002",
            "14 0e 06 0000 0000 0001 06 0001 0000 0000",
        )

    def test_data_that_is_too_short_or_too_long(self):
        self.start()
        self.expect_refusals(
            3,
            *("03", "03 0000 00", "03 0000 0001 00", "06 0000 0001 00", "07 00", "08 00", "2b"),
            *("10 0000 0001 02 00", "10 0000 0001 04 0001 0002", "16 0000 0000", "14 00"),
            *("14 06 06 0001 0000 00", "15 09 06 0001 0000 0002 0001", "14 07 06 0001 0000 007d"),
            "14 fc" + "06 0001 0000 0001" * 36,
        )

    def test_a_request_that_touches_a_hole_does_nothing(self):
        self.start(Simulator("modbus", holes=["HR10-HR19", "CO5"]), {"HR9": 2})
        self.expect_refusals(
            2,
            *("03 0009 0002", "03 0000 0015", "06 0013 0001", "10 0009 0002 04 0001 0001"),
            *("05 0005 ff00", "0f 0004 0002 01 03", "16 000a 0000 0001", "18 0009"),
            *("17 000a 0001 0000 0001 02 0001", "17 0000 0001 000a 0001 02 0001"),
        )
        self.expect(("03 0014 0001", "03 02 0000"))

    def test_padding_bits_are_not_written(self):
        self.start()
        self.expect(("0f 0003 0002 01 ff", "0f 0003 0002"), ("01 0000 0010", "01 02 1800"))

    def test_function_23_writes_first_and_only_at_the_write_address(self):
        for read, write, reply, after in [
            (0, 2, "0001 0002", [1, 2, 8, 9]),
            (2, 0, "0003 0004", [8, 9, 3, 4]),
            (0, 1, "0001 0008", [1, 8, 9, 4]),
        ]:
            self.start(memory={"HR0[4]": [1, 2, 3, 4]})
            self.expect((f"17 000{read} 0002 000{write} 0002 04 0008 0009", "17 04" + reply))
            self.assertEqual(self.memory["HR0[4]"], after)

    def test_queues(self):
        self.start(memory={"HR0": 31, "HR31": 5, "HR65534": 2})
        self.expect(("18 0000", "18 0040 001f" + "0000" * 30 + "0005"), ("18 ffff", "18 0002 0000"))
        self.expect_refusals(2, "18 fffe")

    def test_a_bad_group_of_records_spoils_the_whole_request(self):
        self.start()
        self.expect_refusals(
            2,
            *("14 07 06 0000 0000 0001", "14 07 05 0001 0000 0001", "14 07 06 0001 270f 0002"),
            "15 12 06 0001 0000 0001 0001 06 0001 2710 0001 0001",
        )
        self.expect(("14 07 06 ffff 270f 0001", "14 04 03 06 0000"))

    def test_writes_in_run_can_be_refused(self):
        self.start(Simulator("iq-r", write_in_run=False))
        self.expect_refusals(4, "06 0000 0001", "16 0000 0000 0001", "05 0000 ff00")
        self.simulator.stop()
        self.expect(("06 0000 0001", "06 0000 0001"))

    def test_each_model_has_only_its_own_functions(self):
        basic = {1, 2, 3, 4, 5, 6, 15, 16}
        for model, functions in [
            ("fp0h", basic),
            ("iq-r", basic | {20, 21, 22, 23}),
            ("modbus", basic | {7, 8, 11, 12, 17, 20, 21, 22, 23, 24, 43}),
        ]:
            self.start(model)
            known = {n for n in range(256) if self.ask(f"{n:02x}") != f"{n | 0x80:02x}01"}
            self.assertEqual(known, functions)

    def test_the_server_id_shows_whether_the_cpu_runs(self):
        self.start()
        self.simulator.stop()
        self.expect(("11", "11 07" + b"MODBUS".hex() + "00"))


class DiagnosticTests(ServerCase):
    def test_counters_and_the_log_include_repeats(self):
        self.start()
        for pdu in ["03 0000 0001"] * 3 + ["03 0000 0000", "0b"]:
            self.ask(pdu)
        self.expect(
            ("0c", "0c 10 0000 0003 0005 4080 4180 4080 4080 4080"),
            ("08 000b 0000", "08 000b 0006"),
            ("08 000d 0000", "08 000d 0001"),
            ("08 000e 0000", "08 000e 0008"),
            ("08 000a 0000", "08 000a 0000"),
            ("0b", "0b 0000 0000"),
            ("08 000d 0000", "08 000d 0000"),
        )

    def test_counters_wrap_and_the_log_keeps_64_events(self):
        self.start()
        self.server.dataReceived(frame("03 0000 0001") * 65540)
        sent(self.server)
        self.expect(("0c", "0c 46 0000 0004 0004" + "4080" * 32))

    def test_injected_exceptions_are_counted(self):
        self.start(faults=["code=6,command=03"])
        self.expect(("03 0000 0001", "83 06"), ("08 0011 0000", "08 0011 0001"))

    def test_listen_only_lasts_until_a_restart(self):
        self.start()
        self.expect(
            ("03 0000 0001", "03 02 0000"),
            *[(pdu, "") for pdu in ("08 0004 0000", "03 0000 0001", "06 0000 0001")],
            ("08 0001 0000", ""),
            ("0c", "0c 0c 0000 0000 0000 00 a0 a0 04 4080"),
            ("03 0000 0001", "03 02 0000"),
            ("08 0001 ff00", "08 0001 ff00"),
            ("0c", "0c 07 0000 0000 0000 00"),
        )

    def test_other_sub_functions(self):
        self.start()
        for pdu in ("08 0000 0102 0304", "08 0002 0000", "08 0003 0d00", "08 0014 0000"):
            self.expect((pdu, pdu))
        self.expect_refusals(1, "08 0005 0000", "08 0013 0000")
        self.expect_refusals(3, "08 000b 0001", "08 0001 00ff", "08 0004 0001", "08 000a")

    def test_identification(self):
        self.start(identity=["0=A", "1=B", "revision=C", "model_name=D", "0x80=" + "E" * 244])
        basic = "000141 010142 020143"
        self.expect(
            ("2b 0e 01 00", "2b 0e 01 83 00 00 03" + basic),
            ("2b 0e 01 05", "2b 0e 01 83 00 00 03" + basic),
            ("2b 0e 02 02", "2b 0e 02 83 00 00 02 020143 050144"),
            ("2b 0e 03 00", "2b 0e 03 83 ff 80 04" + basic + "050144"),
            ("2b 0e 03 80", "2b 0e 03 83 00 00 01 80f4" + "45" * 244),
            ("2b 0e 04 05", "2b 0e 04 83 00 00 01 050144"),
            ("2b 0e 04 06", "ab 02"),
            ("2b 0d 00", "ab 01"),
        )
        self.start(identity=["0=A", "1=B", "2=C", "3=D"], conformity=1)
        self.expect(("2b 0e 03 00", "2b 0e 03 01 00 00 03" + basic), ("2b 0e 04 00", "ab 03"))


class AssignmentTests(ServerCase):
    def test_a_users_table_replaces_the_default_unless_it_names_that(self):
        self.start("iq-r", {"D5": 1, "M17": 1}, assign=["HR100=D5-D9", "IR0=M16[32]"])
        self.expect(("03 0064 0001", "03 02 0001"), ("04 0000 0002", "04 04 0002 0000"))
        self.expect_refusals(2, "03 0000 0001", "03 0064 0006", "01 0000 0001")
        self.start("iq-r", {"D5": 1}, assign="default,IR0=D5")
        self.expect(("03 0005 0001", "03 02 0001"), ("04 0000 0001", "04 02 0001"))

    def test_a_fault_takes_either_name_of_a_point(self):
        for model, at, assign in [
            ("iq-r", "HR1", ()),
            ("iq-r", "D1", ()),
            ("iq-r", "hr1-hr9", "HR0=W10-W1F"),
            ("fp0h", "40002", ()),
            ("modbus", "HR1", ()),
        ]:
            self.start(model, faults=f"code=6,at={at}", assign=assign)
            self.expect(("03 0000 0001", "03 02 0000"), ("03 0000 0002", "83 06"))
        for at in ("IR0", "HR12287[2]"):
            error = self.assertRaises(TagError, self.start, "iq-r", faults=f"code=6,at={at}")
            self.assertIn("one row", str(error))

    def test_a_request_runs_on_into_the_next_row(self):
        self.start("iq-r", assign="CO0=Y0[3],CO3=M7[9],HR0=D9,HR1=W0")
        self.expect(
            ("0f 0001 000a 02 7602", "0f 0001 000a"),
            ("01 0001 000a", "01 02 7602"),
            ("10 0000 0002 04 0001 0002", "10 0000 0002"),
            ("03 0000 0002", "03 04 0001 0002"),
        )
        self.assertEqual([self.memory[t] for t in ("Y0:u16", "D9", "W0")], [4, 1, 2])
        self.assertEqual(self.memory["M0:u16"], 0x9D << 7)

    def test_long_devices_go_whole_and_some_devices_cannot_be_written(self):
        memory = {"LCN1": 0x10002, "LTN1": 0x30004, "LTS1": 1}
        self.start("iq-r", memory, assign="HR1=LCN0-LCN1,HR5=LTN0-LTN1,CO0=S0[8]")
        self.expect(("03 0003 000a", "03 14 0002 0001" + "0000" * 4 + "0004 0003 0002 0000"))
        self.expect_refusals(
            2,
            *("03 0002 0002", "03 0001 0001", "03 0005 0002", "03 0007 0004", "06 0001 0001"),
            *("10 0005 0004 08" + "0001" * 4, "05 0000 ff00"),
        )

    def test_a_smaller_device_leaves_part_of_its_default_row_empty(self):
        self.start(Simulator("iq-r", sizes={"D": 100, "ZR": 10001}))
        self.expect(("03 0063 0001", "03 02 0000"))
        self.expect_refusals(2, "03 0063 0002", "14 07 06 0001 0001 0001")

    def test_bad_settings(self):
        for model, options, text in [
            ("iq-r", {"assign": "HR0"}, "ADDRESS=DEVICES"),
            ("iq-r", {"assign": "D0=D0"}, "no such device"),
            ("iq-r", {"assign": "HR0[2]=D0[2]"}, "plain address"),
            ("iq-r", {"assign": "CO0=D0"}, "holds bits"),
            ("iq-r", {"assign": "HR0=M0[8]"}, "multiples of 16"),
            ("iq-r", {"assign": "HR0=D0.1[16]"}, "whole words"),
            ("iq-r", {"assign": "HR0=ZR0"}, "cannot give ZR"),
            ("iq-r", {"assign": "HR65535=D0[2]"}, "past HR65535"),
            ("iq-r", {"assign": "HR0=D0[2],HR1=W0"}, "HR0=D0-D1 and HR1=W0-W0 overlap"),
            ("iq-r", {"assign": "HR0=D18432"}, "this PLC has D0-D18431"),
            ("fp0h", {"assign": "HR0=DT5"}, "are fixed"),
            ("q", {}, "does not speak"),
            ("modbus", {"units": {256: Simulator("modbus")}}, "0 to 255"),
            ("modbus", {"units": {1: "modbus"}}, "a Simulator"),
            ("modbus", {"identity": "maker=A"}, "vendor_name"),
            ("modbus", {"identity": "0=" + "A" * 245}, "244 bytes"),
            ("modbus", {"conformity": 4}, "0x83"),
            ("modbus", {"server_id": "xyz"}, "hexadecimal"),
            ("modbus", {"faults": "code=100"}, "end at FF"),
        ]:
            self.assertIn(text, str(self.assertRaises(OptionError, self.start, model, **options)))


class UnitTests(ServerCase):
    def test_one_simulator_answers_every_id(self):
        self.start(memory={"HR0": 5})
        self.assertEqual({self.ask("03 0000 0001", unit) for unit in range(256)}, {"03020005"})

    def test_each_unit_has_its_own_memory_model_and_counters(self):
        other = Simulator("fp0h")
        self.start("iq-r", {"D7": 5}, units={2: other}, assign="HR0=D7")
        self.ask("06 0000 0009", 2)
        for _ in range(2):
            replies = [self.ask("03 0000 0001", unit) for unit in (0, 255, 2, 1)]
            self.assertEqual(replies, ["03020005", "03020005", "03020009", "830b"])
        self.assertEqual((other.memory["DT0"], self.ask("16 0000 0000 0000", 2)), (9, "9601"))

    def from_words(self, *words):
        options = tap.Options()
        options.parseOptions(words)
        self.server = connected(options.make_factory(options.make_simulator(), Clock()))

    def test_plugin_options(self):
        self.from_words(
            *("--model", "iq-r", "--assign", "HR0=D7", "--assign", "HR1=W0", "--set", "D7=5"),
            *("--unit", "1", "--unit", "2", "--unit", "3=fp0h"),
        )
        self.ask("06 0001 0009", 2)
        self.assertEqual(
            [self.ask("03 0000 0002", unit) for unit in (1, 2, 3, 4)],
            ["030400050000", "030400050009", "030400000000", "830b"],
        )
        for words in (["--unit", "256"], ["--unit", "1", "--unit", "1"], ["--unit", "1=toaster"]):
            self.assertRaises(OptionError, self.from_words, *words)
