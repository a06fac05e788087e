"""Each model's port: its limits, end codes, devices and commands."""

from twisted.internet.address import IPv4Address
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import Simulator
from plcproto.errors import OptionError
from plcproto.framing.datagrams import DatagramTransport
from plcproto.protocols.slmp import MC3EServerFactory, SLMPServerFactory
from tests.slmp import reference as ref
from tests.slmp.reference import (
    DEVICES,
    MONITOR,
    STOP,
    TYPE_NAME,
    Port,
    Spelling,
    bits,
    command,
    raw,
    u8,
    u16,
    u32,
)

MODELS = ("iq-r", "q", "l", "iq-f")
CODES = ("binary", "ascii")
D0, M0 = ("D", 0), ("M", 0)


class PortTestCase(SynchronousTestCase):
    def assert_reads(self, port, message, *data):
        self.assertEqual(port.ask(message), port.spelling.reply(data))

    def assert_code(self, port, message, code):
        note = f"{port.simulator.model.name}: {port.spelling.request(message)[:60]}"
        self.assertEqual(f"{port.end_code(message):04X}", f"{code:04X}", note)


# The most words, bits, random points, written words, written double words, written bits, blocks,
# and words in one written block.
LIMITS = {
    ("iq-r", "binary", "ql"): (960, 7168, 192, 160, 137, 188, 120, 956),
    ("iq-r", "ascii", "ql"): (960, 3584, 192, 160, 137, 188, 120, 956),
    ("iq-r", "binary", "iq-r"): (960, 7168, 96, 80, 68, 94, 60, 951),
    ("iq-r", "ascii", "iq-r"): (960, 3584, 96, 80, 68, 94, 60, 951),
    ("q", "binary", "ql"): (960, 7168, 192, 160, 137, 188, 120, 956),
    ("q", "ascii", "ql"): (960, 3584, 192, 160, 137, 188, 120, 956),
    ("l", "binary", "ql"): (960, 7168, 192, 160, 137, 188, None, None),
    ("l", "ascii", "ql"): (960, 3584, 192, 160, 137, 188, None, None),
    ("iq-f", "binary", "ql"): (960, 3584, 192, 160, 137, 188, 120, 756),
    ("iq-f", "ascii", "ql"): (480, 1792, 96, 80, 68, 94, 60, 376),
}


class LimitTests(PortTestCase):
    def check(self, column, build, code, *, models=MODELS, **other_codes):
        """The limit passes; one more, and none, get `code`."""
        for (model, data_code, form), limits in LIMITS.items():
            most = limits[column]
            if most and model in models:
                port = Port(model, data_code, "3e", form)
                refusal = other_codes.get(model.replace("-", "_"), code)
                for count, expected in ((most + 1, refusal), (0, refusal), (most, 0), (1, 0)):
                    self.assert_code(port, build(count), expected)

    def test_words_and_the_fx5s_swapped_code(self):
        self.check(0, lambda n: ref.read(*D0, n), 0xC051, iq_f=0xC052)
        self.check(0, lambda n: ref.write(*D0, [1] * n), 0xC051, iq_f=0xC052)

    def test_bits_and_the_fx5s_swapped_code(self):
        self.check(1, lambda n: ref.read_bits(*M0, n), 0xC052, iq_f=0xC051)
        self.check(1, lambda n: ref.write_bits(*M0, [1] * n), 0xC052, iq_f=0xC051)

    def test_random_read(self):
        self.check(2, lambda n: ref.random_read([D0] * (n - n // 2), [D0] * (n // 2)), 0xC054)

    def test_monitor(self):
        self.check(2, lambda n: ref.register([D0] * n), 0xC054, models=("iq-r", "q", "l"))

    def test_random_write(self):
        self.check(3, lambda n: ref.random_write([(*D0, 1)] * n), 0xC054, q=0x4080)
        self.check(4, lambda n: ref.random_write([], [(*D0, 1)] * n), 0xC054, q=0x4080)
        self.check(5, lambda n: ref.random_write_bits([(*M0, 1)] * n), 0xC053)

    def test_blocks(self):
        self.check(6, lambda n: ref.block_read([(*D0, 1)] * n), 0xC0D8)
        self.check(6, lambda n: ref.block_write([], [(*M0, [1])] * n), 0xC0D8)
        self.check(7, lambda n: ref.block_write([(*D0, [1] * n)]), 0xC051, iq_f=0xC052)

    def test_block_read_counts_all_its_words(self):
        for model, code in (("iq-r", 0xC051), ("q", 0xC051), ("iq-f", 0xC052)):
            self.assert_code(Port(model), ref.block_read([(*D0, 900)], [(*M0, 60)]), 0)
            self.assert_code(Port(model), ref.block_read([(*D0, 900)], [(*M0, 61)]), code)

    def test_self_test(self):
        for count, code in ((0, 0xC05C), (960, 0), (961, 0xC05C)):
            self.assert_code(Port(), command(0x0619, u16(count), raw(b"A" * count)), code)


class EndCodeTests(PortTestCase):
    def check(self, message, code, codes=CODES, models=MODELS, **other_codes):
        for model in models:
            for data_code in codes:
                expected = other_codes.get(model.replace("-", "_"), code)
                self.assert_code(Port(model, data_code), message, expected)

    def test_unknown_command_or_subcommand(self):
        self.check(command(0x9999), 0xC059)
        self.check(command(0x0401, ref.address(*D0), u16(1), sub=4), 0xC059)
        self.check(command(0x0403, u8(1), u8(0), ref.address(*M0), sub=1), 0xC059)

    def test_only_the_iq_r_takes_its_form(self):
        for model in MODELS:
            port = Port(model, "binary", "3e", "iq-r")
            self.assert_code(port, ref.read(*D0, 1), 0 if model == "iq-r" else 0xC059)

    def test_data_that_disagrees_with_its_count(self):
        self.check(ref.write(*D0, [1, 2])[:-1], 0xC061)
        self.check([*ref.write(*D0, [1]), u16(2)], 0xC061)
        self.check(ref.read(*D0, 1)[:-1], 0xC061)
        self.check(ref.random_write([(*D0, 1), ("D", 1, 1)])[:-2], 0xC061)

    def test_frame_that_ends_before_its_command(self):
        port, refusal = Port(), [*ref.route_fields(ref.OWN_STATION), u32(0)]
        self.assertEqual(port.ask([u8(1)]), port.spelling.reply(refusal, 0xC061))

    def test_ascii_that_is_not_hexadecimal(self):
        self.check([*ref.write(*D0, [1, 2])[:-1], raw(b"12G4")], 0xC050, ["ascii"])
        self.check(command(0x0401, raw(b"D*00001A"), u16(1)), 0xC050, ["ascii"])
        self.check(command(0x0401, raw(b"D*-00001"), u16(1)), 0xC050, ["ascii"])

    def test_bit_that_is_neither_0_nor_1(self):
        self.check(ref.write_bits(*M0, [1, 2]), 0xC060)
        self.check(ref.random_write_bits([(*M0, 1), ("M", 1, 2)]), 0xC060)

    def test_bit_units_on_a_word_device(self):
        self.check(ref.read_bits(*D0, 1), 0xC05C)
        self.check(ref.write_bits(*D0, [1]), 0xC05C)
        self.check(ref.random_write_bits([(*M0, 1), (*D0, 1)]), 0xC05C)

    def test_block_in_the_wrong_group(self):
        self.check(ref.block_read([(*M0, 1)]), 0xC05C, l=0xC059)
        self.check(ref.block_write([], [(*D0, [1])]), 0xC05C, l=0xC059)

    def test_unknown_device(self):
        self.check(command(0x0401, raw(bytes(4)), u16(1)), 0xC05B, ["binary"], iq_f=0xC05C)
        self.check(command(0x0401, raw(b"Q*000000"), u16(1)), 0xC05B, ["ascii"], iq_f=0xC05C)

    def test_the_whole_span_must_exist_and_nothing_is_half_written(self):
        sizes = {"iq-r": (18432, 0x4031), "q": (12288, 0xC056), "l": (12288, 0xC056)}
        for model, (size, code) in (sizes | {"iq-f": (8000, 0xC056)}).items():
            port, last = Port(model), ("D", size - 1)
            self.assert_code(port, ref.read("D", size, 1), code)
            self.assert_code(port, ref.write(*last, [1, 2]), code)
            self.assert_code(port, ref.random_write([(*D0, 1)], [(*last, 1)]), code)
            if model != "l":
                self.assert_code(port, ref.block_write([(*D0, [1]), (*last, [1, 2])]), code)
            self.assert_code(port, ref.write(*last, [1]), 0)

    def test_sizes_follow_the_simulator(self):
        port = Port(Simulator("q", sizes={"D": 50000, "M": 20}))
        self.assert_code(port, ref.read("D", 49999, 1), 0)
        self.assert_code(port, ref.read_bits("M", 19, 1), 0)
        self.assert_code(port, ref.read("M", 16, 1), 0xC056)

    def test_contacts_and_coils_in_random_access(self):
        for name in ("TS", "TC", "STS", "STC", "CS", "CC"):
            self.check(ref.random_read([(name, 0)]), 0x4032, iq_f=0)
            self.check(ref.random_write([(name, 0, 1)]), 0x4032, iq_f=0)
            self.check(ref.random_write_bits([(name, 0, 1)]), 0)

    def test_step_relays_are_read_only_on_some_models(self):
        self.check(ref.write_bits("S", 0, [1]), 0x4030, q=0, iq_f=0)

    def test_writes_in_run_can_be_refused(self):
        writes = [
            ref.write(*D0, [1]),
            ref.write_bits(*M0, [1]),
            ref.random_write([(*D0, 1)]),
            ref.random_write_bits([(*M0, 1)]),
            ref.block_write([(*D0, [1])]),
        ]
        for message in writes:
            port = Port(Simulator("q", write_in_run=False))
            self.assert_code(port, message, 0x0055)
            self.assert_code(port, ref.read(*D0, 1), 0)
            self.assert_code(port, STOP, 0)
            self.assert_code(port, message, 0)

    def test_routes(self):
        for route in (
            (1, 0xFF, 0x3FF, 0),
            (0, 2, 0x3FF, 0),
            (0, 0xFF, 0x3E1, 0),
            (0, 0xFF, 0x3FF, 1),
        ):
            message, s = ref.read(*D0, 1), Spelling()
            answer = s.reply([u16(0)], route=route)
            refusal = s.reply(
                [*ref.route_fields(ref.OWN_STATION), *message[:2]], 0xC05F, route=route
            )
            replies = [Port(model).ask(message, route=route) for model in MODELS]
            self.assertEqual(replies, [answer, answer, refusal, refusal])


LONG = {name for name, device in DEVICES.items() if device.short_name == "-"}
ABSENT = {
    "iq-r": set(),
    "q": LONG,
    "l": LONG,
    "iq-f": LONG - {"LCS", "LCC", "LCN", "LZ"} | {"V", "ZR", "DX", "DY"},
}


class DeviceTests(PortTestCase):
    def test_every_device_reaches_its_own_memory(self):
        for model, code, form in LIMITS:
            for name, device in DEVICES.items():
                if name in ABSENT[model] or (name in LONG and (model, form) == ("iq-r", "ql")):
                    continue
                if name in LONG and (code, form) == ("ascii", "ql"):
                    continue
                port = Port(model, code, "3e", form, xy_radix=16, zr_radix=16)
                number = 1 if name == "LZ" else 11
                tag = port.simulator.model.devices.by_name[name].address(number)
                value = {1: True, 16: 0x1234, 32: 0x12345678}[device.width]
                point = [(name, number, value)]
                message = {
                    1: ref.random_write_bits(point),
                    16: ref.write(name, number, [value]),
                    32: ref.random_write([], point),
                }[device.width]
                if name == "S":
                    port.memory[tag] = value
                else:
                    self.assert_code(port, message, 0)
                self.assertEqual(port.memory[tag], value, (model, code, tag))
                if device.width == 32:
                    self.assert_reads(port, ref.random_read([], [(name, number)]), u32(value))
                elif device.width == 16:
                    self.assert_reads(port, ref.read(name, number, 1), u16(value))
                elif not name.startswith(("LT", "LST")):
                    self.assert_reads(port, ref.read_bits(name, 10, 3), bits([0, 1, 0]))

    def test_absent_devices(self):
        for model, names in (ABSENT | {"iq-r": LONG}).items():  # The iQ-R's need its own form.
            for name in names:
                code = 0xC05C if model == "iq-f" else 0xC05B
                self.assert_code(Port(model), ref.random_read([], [(name, 0)]), code)

    def test_shared_memory(self):
        port = Port("q")
        port.memory.update({"X10": True, "Y11": True, "ZR5": 9})
        self.assert_reads(
            port, ref.random_read([("DX", 16), ("DY", 16), ("R", 5)]), *map(u16, (1, 2, 9))
        )

    def test_long_timers(self):
        for timer in ("LT", "LST"):
            port, value = Port("iq-r", "binary", "3e", "iq-r"), timer + "N"
            port.memory.update(
                {f"{value}3[2]": [0x10002, 5], f"{timer}C3": True, f"{timer}S4": True}
            )
            self.assert_reads(port, ref.read(value, 3, 8), *map(u16, (2, 1, 1, 0, 5, 0, 2, 0)))
            for message, code in (
                (ref.read(value, 0, 960), 0),
                (ref.read(value, 0, 964), 0xC051),
                (ref.read(value, 0, 2), 0xC051),
                (ref.read(value, 1023, 4), 0),
                (ref.read(value, 1023, 8), 0x4031),
                (ref.write(value, 0, [1, 0, 0, 0]), 0x4030),
                (ref.random_read([(value, 0)]), 0x4030),
                (ref.block_read([(value, 0, 4)]), 0x4030),
                (ref.read_bits(timer + "S", 0, 1), 0x4030),
                (ref.read(timer + "C", 0, 1), 0x4030),
                (ref.write_bits(timer + "C", 0, [1]), 0x4030),
            ):
                self.assert_code(port, message, code)

    def test_long_counters_and_lz_take_pairs_of_words(self):
        for name in ("LCN", "LZ"):
            port = Port("iq-r", "binary", "3e", "iq-r")
            self.assert_code(port, ref.write(name, 0, [1, 2, 3]), 0xC051)
            self.assert_code(port, ref.write(name, 0, [1, 2, 3, 4]), 0)
            self.assertEqual(port.memory[f"{name}0[2]"], [0x20001, 0x40003])
            self.assert_reads(port, ref.read(name, 1, 2), u16(3), u16(4))

    def test_ascii_numbers(self):
        for model, settings, text, tag in (
            ("q", {}, b"X*000017", "X17"),
            ("q", {}, b"X     1f", "X1F"),
            ("iq-f", {}, b"Y*000020", "Y20"),
            ("iq-f", {"xy_radix": 16}, b"Y*000010", "Y20"),
            ("q", {}, b"ZR000010", "ZR16"),
            ("q", {"zr_radix": 10}, b"ZR000010", "ZR10"),
            ("l", {}, b"ZR000010", "ZR10"),
        ):
            port = Port(model, "ascii", **settings)
            self.assert_code(port, command(0x1401, raw(text), u16(1), u16(1)), 0)
            self.assertEqual(port.memory[tag], 1, text)

    def test_fx5_x_and_y_are_octal(self):
        port = Port("iq-f")
        port.memory["X17"] = True
        self.assert_reads(port, ref.read_bits("X", 15, 2), bits([1, 0]))
        self.assert_code(Port("iq-f", "ascii"), command(0x0401, raw(b"X*000018"), u16(1)), 0xC050)


class MonitorTests(PortTestCase):
    def test_it_gives_current_values(self):
        for model in ("iq-r", "q", "l"):
            port = Port(model)
            self.assert_code(port, MONITOR, 0xC05D)
            self.assert_reads(port, ref.register([("D", 5)], [M0]))
            for value in (1, 2):
                port.memory.update({"D5": value, "M0:u32": value << 16})
                self.assert_reads(port, MONITOR, u16(value), u32(value << 16))

    def test_the_cpu_has_one_list_and_a_refusal_leaves_it(self):
        one = Port("q")
        other = Port(one.simulator, "ascii")
        one.memory["D0[2]"] = [1, 2]
        one.ask(ref.register([D0]))
        other.ask(ref.register([("D", 1)]))
        self.assert_code(one, ref.register([("D", 99999)]), 0xC056)
        self.assert_reads(one, MONITOR, u16(2))
        one.simulator.reset()
        self.assert_code(Port(one.simulator), MONITOR, 0xC05D)

    def test_the_l_cpu_refuses_a_contact_only_when_the_monitor_runs(self):
        self.assert_code(Port("q"), ref.register([("TS", 0)]), 0x4032)
        port = Port("l")
        self.assert_code(port, ref.register([("TS", 0)]), 0)
        self.assert_code(port, MONITOR, 0x4032)

    def test_the_fx5_has_none(self):
        self.assert_code(Port("iq-f"), ref.register([D0]), 0xC059)
        self.assert_code(Port("iq-f"), MONITOR, 0xC059)


def run(mode=1, clear=0):
    return command(0x1001, u16(mode), u8(clear), u8(0))


PAUSE, LATCH_CLEAR, RESET = (command(op, u16(1)) for op in (0x1003, 0x1005, 0x1006))


class CPUTests(PortTestCase):
    def stopped(self):
        port = Port("q")
        port.memory.update({"D0": 1, "L0": True})
        port.ask(STOP)
        return port

    def test_state_shows_in_sd203(self):
        for model in ("iq-r", "q", "iq-f"):
            port = Port(model)
            for message, state in ((STOP, 2), (run(), 0), (PAUSE, 3), (run(mode=3), 0)):
                self.assert_reads(port, message)
                self.assert_reads(port, ref.read("SD", 203, 1), u16(state))

    def test_what_is_cleared(self):
        for message, left in (
            (run(clear=0), [1, True]),
            (run(clear=1), [0, True]),
            (run(clear=2), [0, False]),
            (LATCH_CLEAR, [0, False]),
            (RESET, [0, True]),
        ):
            port = self.stopped()
            self.assert_reads(port, message)
            self.assertEqual([port.memory["D0"], port.memory["L0"]], left)
            self.assertEqual(port.server.transport.disconnecting, message is RESET)

    def test_latch_clear_and_reset_need_stop(self):
        for message in (LATCH_CLEAR, RESET):
            port = Port()
            self.assert_code(port, message, 0x4013)
            port.ask(PAUSE)
            self.assert_code(port, message, 0x4013)

    def test_bad_fields(self):
        others = [command(op, u16(2)) for op in (0x1002, 0x1003, 0x1005, 0x1006)]
        for message in (run(mode=2), run(clear=3), *others):
            self.assert_code(self.stopped(), message, 0xC05C)

    def test_type_names(self):
        for model, name, code in (("iq-r", b"R08CPU", 0x4801), ("q", b"Q03UDVCPU", 0x0366)):
            self.assert_reads(Port(model), TYPE_NAME, raw(name.ljust(16)), u16(code))

    def test_clear_error(self):
        for subcommand in (0, 1):
            port = Port()
            port.memory["SM0"] = True
            self.assert_reads(port, command(0x1617, sub=subcommand))
            self.assertIs(port.memory["SM0"], False)

    def test_the_l_cpu_has_neither_these_nor_blocks(self):
        blocks = ref.block_read([(*D0, 1)]), ref.block_write([(*D0, [1])])
        echo = command(0x0619, u16(1), raw(b"A"))
        for message in (run(), STOP, PAUSE, LATCH_CLEAR, RESET, TYPE_NAME, echo, *blocks):
            self.assert_code(Port("l"), message, 0xC059)


class PortSettingTests(PortTestCase):
    def answered(self, port):
        """The spellings in which one connection gets a write carried out and answered."""
        found = []
        for spelling in (Spelling(code, frame) for code in CODES for frame in ("3e", "4e")):
            port.memory["D0"] = 0
            reply = port.exchange(spelling.request(ref.write(*D0, [1])))
            self.assertEqual(reply, spelling.reply() if port.memory["D0"] else b"")
            found += [f"{spelling.code} {spelling.frame}"] if reply else []
        return found

    def test_a_port_is_silent_on_what_it_does_not_take_and_serves_on(self):
        for port, expected in (
            (Port(), ["binary 3e", "binary 4e", "ascii 3e", "ascii 4e"]),
            (Port("iq-f"), ["binary 3e", "binary 4e", "ascii 3e", "ascii 4e"]),
            (Port(code="binary"), ["binary 3e", "binary 4e"]),
            (Port(code="ascii"), ["ascii 3e", "ascii 4e"]),
            (Port("l"), ["binary 3e", "ascii 3e"]),
            (Port(factory=MC3EServerFactory), ["binary 3e", "ascii 3e"]),
        ):
            self.assertEqual(self.answered(port), expected)

    def test_mc3e_refuses_the_iq_r_form(self):
        port = Port("iq-r", "binary", "3e", "iq-r", factory=MC3EServerFactory)
        self.assert_code(port, ref.read(*D0, 1), 0xC059)

    def test_bad_settings(self):
        for settings in ({"code": "hex"}, {"xy_radix": 10}, {"frame": "4e"}):
            self.assertRaises(OptionError, Port, **settings)

    def test_requests_in_one_segment_are_answered_in_order(self):
        s = Spelling(frame="4e")
        requests = s.request(ref.write(*D0, [7]), 0xFFFF) + s.request(ref.read(*D0, 1), 0)
        self.assertEqual(
            Port().exchange(requests), s.reply(serial=0xFFFF) + s.reply([u16(7)], serial=0)
        )

    def test_what_cannot_be_a_frame_ends_the_connection(self):
        for data in (
            b"GET / HTTP/1.1\r\n",
            Spelling().reply(),
            b"500000FF03FF00zzzz",
            bytes.fromhex("500000ffff0300ffff"),
        ):
            port = Port()
            self.assertEqual(port.exchange(data), b"")
            self.assertTrue(port.server.transport.disconnecting, data)


class DatagramTests(SynchronousTestCase):
    def setUp(self):
        self.simulator, self.replies, peer = Simulator("q"), [], ("127.0.0.1", 1)
        factory = SLMPServerFactory(self.simulator, clock=Clock())
        self.server = factory.buildProtocol(IPv4Address("UDP", *peer))
        self.server.makeConnection(DatagramTransport(self.replies.append, list, peer, peer))

    def test_pieces_are_not_joined(self):
        for spelling in (Spelling(), Spelling("ascii", "4e")):
            frame = spelling.request(ref.write(*D0, [7]))
            for cut in range(1, len(frame)):
                self.server.datagram_received(frame[:cut])
                self.server.datagram_received(frame[cut:])
            self.assertEqual(self.replies, [])
            self.server.datagram_received(frame)
            self.assertEqual(self.replies.pop(), spelling.reply())

    def test_a_datagram_longer_than_its_length_field_is_refused(self):
        message, s = ref.write(*D0, [7]), Spelling()
        self.server.datagram_received(s.request(message) + b"\0\0")
        refusal = s.reply([*ref.route_fields(ref.OWN_STATION), *message[:2]], 0xC061)
        self.assertEqual((self.replies, self.simulator.memory["D0"]), ([refusal], 0))
