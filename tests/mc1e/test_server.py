"""The 1E server, from frames spelled by hand."""

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import OptionError, Simulator
from plcproto.protocols.mc1e import MC1EServerFactory
from plcproto.protocols.mc1e.wire import COMMANDS
from tests.vectors import connected, contents, sent


def device(name, number):
    return number.to_bytes(4, "little").hex() + name.ljust(2)[::-1].encode().hex()


class Port:
    def __init__(self, model="a", **keywords):
        self.simulator = Simulator(model, **keywords)
        self.memory = self.simulator.memory
        self.factory = MC1EServerFactory(self.simulator, clock=Clock())

    def ask(self, command, fields=""):
        """The reply from its end code on, to a request on a new connection."""
        server = connected(self.factory)
        server.dataReceived(bytes.fromhex(f"{command}ff0a00{fields}"))
        reply = sent(server)
        assert reply[0] == int(command, 16) | 0x80
        return reply[1:].hex()

    def text(self, request):
        server = connected(self.factory)
        server.dataReceived(request.encode())
        return sent(server).decode()


class LimitTests(SynchronousTestCase):
    def test_the_limit_passes_and_one_more_is_57(self):
        def run(name, data=lambda n: ""):
            return lambda n: f"{device(name, 0)}{n:02x}00{data(n)}"

        def points(point):
            return lambda n: f"{n:02x}00{point * n}"

        words, bits = (lambda n: "0000" * n), (lambda n: "00" * -(-n // 2))
        m, d, r = device("M", 0), device("D", 0), device("R", 0) + "0100"
        for model, command, fields, limit in [
            ("a", "01", run("M"), 128),
            ("a", "03", run("M", words), 40),
            ("a", "04", points(m + "00"), 80),
            ("a", "05", points(d + "0000"), 40),
            ("a", "06", points(m), 40),
            ("a", "07", points(d), 20),
            ("a", "19", points(r + "0000"), 40),
            ("a", "1a", points(r), 20),
            ("fx3", "01", run("D"), 64),
            ("fx3", "01", run("M"), 32),
            ("fx3", "02", run("M", bits), 160),
            ("fx3", "03", run("D", words), 64),
            ("fx3", "03", run("M", words), 10),
            ("fx3", "04", points(m + "00"), 80),
            ("fx3", "05", points(d + "0000"), 10),
            ("fx3", "16", lambda n: f"{n:02x}" + "ab" * n, 254),
        ]:
            port = Port(model)
            self.assertEqual(port.ask(command, fields(limit))[:2], "00", (model, command))
            self.assertEqual(port.ask(command, fields(limit + 1)), "57", (model, command))

    def test_an_a_series_echoes_half_as_much_in_ascii(self):
        self.assertEqual(Port().text("16FF000A80" + "A1" * 128), "960080" + "A1" * 128)
        self.assertEqual(Port().text("16FF000A81" + "A1" * 129), "9657")
        self.assertEqual(Port().ask("16", "00" + "a1" * 256), "0000" + "a1" * 256)

    def test_each_model_has_its_own_commands(self):
        a, fx3 = (set(Port(model).factory.services) for model in ("a", "fx3"))
        self.assertEqual((len(COMMANDS), a), (38, {*COMMANDS, 0x60, 0x61, 0x62}))
        self.assertEqual(fx3, {*range(6), *range(0x13, 0x17), 0x60})
        self.assertEqual(Port("fx3").ask("09"), "50")
        self.assertRaises(OptionError, MC1EServerFactory, Simulator("iq-r"))


class RefusalTests(SynchronousTestCase):
    def test_a_refusal_changes_nothing(self):
        r0 = device("R", 0)
        for model, command, fields, reply in [
            ("a", "00", device("S", 0) + "0100", "56"),
            ("a", "01", device("ZR", 0) + "0100", "56"),
            ("a", "01", device("M", 9008) + "0100", "58"),
            ("a", "02", device("M", 0) + "020012", "57"),
            ("a", "04", "0200" + device("M", 0) + "01" + device("M", 1) + "02", "57"),
            ("a", "04", "0200" + device("M", 0) + "01" + device("D", 1) + "01", "58"),
            ("a", "05", "0200" + device("D", 0) + "0100" + device("M", 8) + "0100", "58"),
            ("a", "17", device("D", 0) + "01000100", "56"),
            ("a", "17", r0 + "41000100", "57"),
            ("a", "17", device("R", 8192) + "01000100", "58"),
            ("a", "18", device("R", 8191) + "0100020001000100", "57"),
            ("a", "3b", device("R", 64 * 8192) + "0100", "58"),
            ("a", "0e", "000000018000", "5b1200"),
            ("a", "0a", "00780100", "5b1300"),
            ("a", "0a", "ff770200", "57"),
            ("a", "10", "000c0001", "58"),
            ("a", "1d", "ffff02000101", "57"),
            ("a", "39", "00fc0100", "58"),
            ("a", "1e", "ffe70200", "57"),
            ("fx3", "01", device("W", 0) + "0100", "56"),
            ("fx3", "01", device("CN", 200) + "0100", "57"),
            ("fx3", "01", device("CN", 199) + "0300", "57"),
            ("fx3", "01", device("CN", 256) + "0200", "58"),
            ("fx3", "05", "0100" + device("CN", 200) + "0100", "57"),
        ]:
            port = Port(model)
            before = contents(port.simulator)
            self.assertEqual(port.ask(command, fields), reply, (model, command, fields))
            self.assertEqual(contents(port.simulator), before)

    def test_bad_digits_anywhere_are_54_and_the_next_frame_is_answered(self):
        good = "03FF000A44200000000001001234"
        for place in [*range(2, 20), *range(22, len(good))]:
            bad = good[:place] + "G" + good[place + 1 :]
            self.assertEqual(Port().text(bad + "15FF000A"), "835495009400", place)
        self.assertEqual(Port().text(good.replace("0100", "G100")), "8354")


class MemoryTests(SynchronousTestCase):
    def test_the_filler_is_never_written(self):
        for filler in "01":
            for before in (False, True):
                port = Port()
                port.memory.update({"M3": before, "M13": before})
                self.assertEqual(port.ask("02", device("M", 0) + "0300111" + filler), "00")
                self.assertEqual(port.text("02FF000A4D200000000A0300111" + filler), "8200")
                for tag in ("M0[4]", "M10[4]"):
                    self.assertEqual(port.memory[tag], [True, True, True, before])

    def test_special_relays_are_words_from_m9000(self):
        port = Port()
        port.memory["M9017"] = True
        self.assertEqual(port.ask("01", device("M", 9016) + "0100"), "000200")

    def test_a_long_counter_is_two_words_low_first(self):
        port = Port("fx3")
        self.assertEqual(port.text("03FF000A434E000000C9020056781234"), "8300")
        self.assertEqual(port.memory["CN200:u32[2]"], [0, 0x12345678])
        self.assertEqual(port.ask("01", device("CN", 200) + "0400"), "000000000078563412")

    def test_each_area_is_held(self):
        for write, read, place, tag, value in [
            ("0c", "0a", "05000200", "PG5[2]", [0x2211, 0x4433]),
            ("0d", "0b", "01fe0200", "SPG65025[2]", [0x2211, 0x4433]),
            ("0f", "0e", "810000040a00", "UA\\SF64[3]", [0x1100, 0x3322, 0x44]),
            ("11", "10", "fc0b0004", "PRM1534[2]", [0x2211, 0x4433]),
            ("1d", "1c", "fcff0400", "CMT32766[2]", [0x2211, 0x4433]),
            ("3a", "39", "02000400", "XCMT1[2]", [0x2211, 0x4433]),
            ("20", "1e", "02000400", "MCP1[2]", [0x2211, 0x4433]),
            ("21", "1f", "02000400", "SMCP1[2]", [0x2211, 0x4433]),
            ("18", "17", device("R", 5) + "00000200", "R5[2]", [0x2211, 0x4433]),
            ("18", "17", device("R", 5) + "40000200", "ZR516101[2]", [0x2211, 0x4433]),
        ]:
            port = Port()
            port.simulator.stop()
            self.assertEqual(port.ask(write, place + "11223344"), "00", tag)
            port.simulator.reset()
            self.assertEqual(port.memory[tag], value)
            self.assertEqual(port.ask(read, place), "0011223344", tag)

    def test_what_can_be_written_in_run(self):
        for command, fields, usually, with_m9051 in [
            ("0c", "000001000100", "55", "55"),
            ("0c", "00fe01000100", "00", "00"),
            ("0d", "000001000100", "55", "00"),
            ("20", "0000010001", "55", "55"),
            ("21", "0000010001", "55", "00"),
            ("11", "0000000101", "55", "55"),
            ("12", "", "55", "55"),
            ("1d", "0000010001", "00", "00"),
        ]:
            port = Port()
            self.assertEqual(port.ask(command, fields), usually, command)
            port.memory["M9051"] = True
            self.assertEqual(port.ask(command, fields), with_m9051, command)
            port.simulator.write_in_run = False
            self.assertEqual(port.ask(command, fields), "55", command)
            port.simulator.stop()
            self.assertEqual(port.ask(command, fields), "00", command)

    def test_remote_run_clears_as_the_relays_say(self):
        for relays, kept in [({}, (1, 1)), ({"M9017": 1}, (0, 1)), ({"M9016": 1}, (0, 0))]:
            port = Port()
            port.memory.update({"D0": 1, "L1000": 1, **relays})
            self.assertEqual((port.ask("14"), port.ask("13")), ("00", "00"))
            self.assertEqual((port.memory["D0"], port.memory["M1000"]), kept)

    def test_monitors_are_three_shared_lists_that_a_reset_clears(self):
        port = Port()
        port.memory.update({"M1": 1, "D2": 0x1234, "D3": 5, "ZR3": 6})
        port.ask("06", "0300" + device("M", 0) + device("M", 1) + device("M", 1))
        port.ask("07", "0100" + device("D", 2))
        port.ask("1a", "0100" + device("R", 3) + "0100")
        self.assertEqual([port.ask(c) for c in ("08", "09", "1b")], ["000110", "003412", "000600"])
        self.assertEqual(port.ask("07", "0100" + device("D", 7000)), "58")
        self.assertEqual(port.ask("09"), "003412")
        port.ask("07", "0100" + device("D", 3))
        self.assertEqual(port.ask("09"), "000500")
        port.simulator.reset()
        self.assertEqual([port.ask(c) for c in ("08", "09", "1b")], ["57"] * 3)

    def test_a_repeated_read_is_not_decoded_again_and_sees_new_values(self):
        port, request = Port(), bytes.fromhex("01ff0a00" + device("D", 0) + "0100")
        server = connected(port.factory)
        server.dataReceived(request)
        self.patch(server, "answer", None)
        port.memory["D0"] = 7
        server.dataReceived(request)
        self.assertEqual(sent(server).hex(), "8100000081000700")
