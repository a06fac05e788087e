"""``[[copy]]``, on a fake clock."""

from twisted.internet.defer import Deferred, fail
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import ConnectionFailed, OptionError
from plcproto.daemon.copying import Copy, Status
from plcproto.daemon.plant import Plant, Shard
from tests.daemon import load, start
from tests.processes import ROOT

PLCS = """
[plc.a]
set = { D0 = 7, "D2:f32" = 1.5, M1 = true }
[plc.b]
model = "modbus"
[remote.far]
url = "slmp://127.0.0.1:1"
[remote.other]
url = "slmp://127.0.0.1:2?read_only=true"
[[copy]]
"""
WORD = 'from = "a/D0"\nto = "b/HR0"\n'


class CopyTests(SynchronousTestCase):
    def start(self, keys):
        self.clock = Clock()
        plant = start(self, PLCS + keys, self.clock)
        self.nodes = plant.nodes
        self.a, self.b = (plant.nodes[name].simulator.memory for name in "ab")
        return plant.parts(Copy)[0]

    def test_bits_words_and_word_order(self):
        self.start(
            'from = ["a/D0", "a/D2:f32", "a/M0[2]", "a/M0:u16", "a/D2[2]"]\n'
            'to = ["b/HR0[1]", "b/HR1:f32", "b/CO0[2]", "b/HR3", "b/HR4[2]"]'
        )
        self.clock.advance(0.1)
        self.assertEqual(self.b["HR0[6]"], [7, 0x3FC0, 0, 2, 0, 0x3FC0])
        self.assertEqual(self.b["CO0[2]"], [False, True])

    def test_delay_and_stop(self):
        copy = self.start(WORD + 'delay = 5\nevery = 1\nstatus_to = "a/D9"\ncopies_to = "a/D10"')
        self.clock.pump([1] * 4)
        self.assertEqual(self.a["D9[2]"], [1, 0])
        self.clock.pump([1] * 3)
        self.assertEqual(self.a["D9[2]"], [3, 2])
        copy.stopService()
        self.assertEqual((self.a["D9"], self.clock.getDelayedCalls()), (4, []))

    def test_each_rise_copies_once(self):
        copy = self.start(WORD + 'when = "a/M1"')
        for level in (True, False, True, True, False, True):
            self.a["M1"] = level
        self.assertEqual((copy.copies, copy.status, self.b["HR0"]), (2, Status.WAITING, 7))

    def test_a_remote_bit_is_polled(self):
        copy = self.start(WORD + 'when = "far/M1"\nevery = 1')
        self.nodes["far"].read_many = self.nodes["a"].read_many
        for level in (True, False, True, True, False, True):
            self.a["M1"] = level
            self.clock.advance(1)
        self.assertEqual(copy.copies, 2)

    def test_retries_then_probing_then_recovery(self):
        copy = self.start(WORD + 'every = 1\nprobe = 5\nerror_code_to = "a/D9"')
        tries = []
        self.nodes["a"].read_many = lambda _: (
            tries.append(self.clock.seconds()) or fail(ConnectionFailed("Gone."))
        )
        self.clock.pump([1] * 11)
        self.assertEqual(tries, [1, 1, 1, 1, 6, 11])
        self.assertEqual((copy.status, copy.errors, copy.retries), (Status.PROBING, 3, 3))
        self.assertEqual((self.a["D9"], self.b["HR0"]), (0xCFB1, 0))
        del self.nodes["a"].read_many
        self.clock.pump([1] * 6)
        self.assertEqual((copy.status, copy.copies, self.b["HR0"]), (Status.COMMUNICATING, 2, 7))

    def test_an_unanswered_write_is_followed_by_a_fresh_read(self):
        copy = self.start(WORD + "every = 1\ntimeout = 3")
        writes = []
        self.nodes["b"].write_many = lambda values: writes.append(values) or Deferred()
        self.clock.advance(1)
        self.a["D0"] = 8
        self.clock.pump([1] * 3)
        self.assertEqual(writes, [{"HR0": 7}, {"HR0": 8}])
        self.assertEqual((copy.status, copy.error_code), (Status.RETRYING, 0xCFB0))
        self.assertTrue(copy.last_error.outcome_unknown)

    def test_slow_cycles_neither_pile_up_nor_drift(self):
        copy = self.start(WORD + "every = 1")
        slow = Deferred()
        self.nodes["b"].write_many = lambda _: slow
        self.clock.pump([1, 1, 1, 0.5])
        del self.nodes["b"].write_many
        slow.callback(None)
        self.assertEqual((copy.copies, copy.overruns, copy.cycle_time), (1, 2, 2.5))
        self.clock.advance(0.5)
        self.assertEqual(copy.copies, 2)

    def test_mistakes(self):
        for keys, message in [
            ('from = "a/D0[2]"\nto = "b/HR0[3]"', "is u16[2], but b/HR0[3] is u16[3]"),
            ('from = "a/D0:f32"\nto = "b/HR0[2]"', "is f32[1], but"),
            ('from = "a/D0"', "'to' is missing"),
            ('from = "a/D0"\nto = "other/D0"', "copy[1].to: D0: This connection is read-only"),
            ('from = ["a/D0", "a/D1"]\nto = "b/HR0"', "from has 2 tags, but to has 1"),
            ('from = ["a/D0", "b/HR1"]\nto = "b/HR0"', "in one PLC"),
            ('from = ["a/D0[2]", "a/D5"]\nto = ["b/HR0[2]", "b/HR1"]', "overlap"),
            (WORD + 'when = "a/D0"', "Expected one bit"),
            (WORD + 'when = "a/M0"\nevery = 1', "leave out every"),
            (WORD + 'status_to = "far/D0"', "of a simulated PLC"),
            (WORD + "evry = 1", "did you mean 'every'"),
            (WORD + "[[copy]]\n" + WORD, "in use by copy[1]"),
        ]:
            self.assertIn(message, str(self.assertRaises(OptionError, load, self, PLCS + keys)))

    def test_shards(self):
        for source, to, owner in [("other", "far", "other"), ("a", "far", "far")]:
            for shard in (Shard(n, 4) for n in range(1, 5)):
                plant = load(self, PLCS + f'from = "{source}/D0"\nto = "{to}/D0"', shard=shard)
                self.assertEqual(bool(plant.parts(Copy)), shard.owns(owner))

    def test_the_example(self):
        copies = Plant.load(ROOT / "examples" / "bridge.toml", Clock()).parts(Copy)
        self.assertEqual([copy.destination.name for copy in copies], ["line", "meter"])
