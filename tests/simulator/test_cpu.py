from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import OptionError, RequestRejected, Simulator
from plcproto.testing import join

_TAGS = ("D99", "D100", "D199", "D200", "M0", "M1", "L0", "ZR0", "SD1000")


def survivors(*actions, **arguments):
    simulator = Simulator(**arguments)
    simulator.memory.update(dict.fromkeys(_TAGS, 1))
    for action in actions:
        name, *words = action.split()
        getattr(simulator, name)(*words)
    return " ".join(tag for tag in _TAGS if simulator.memory[tag])


def count(memory):
    memory["D0"] += 1


class StateTests(SynchronousTestCase):
    def test_sd203_shows_the_state(self):
        for model in ("iq-r", "q", "l", "iq-f"):
            simulator = Simulator(model)
            seen = [(simulator.state, simulator.memory["SD203"])]
            for change in (simulator.pause, simulator.run, simulator.stop, simulator.reset):
                change()
                seen.append((simulator.state, simulator.memory["SD203"]))
            self.assertEqual(seen, [("RUN", 0), ("PAUSE", 3), ("RUN", 0), ("STOP", 2), ("RUN", 0)])

    def test_sd203_cannot_be_made_to_lie(self):
        simulator = Simulator()
        simulator.stop()
        for _ in range(2):
            simulator.memory["SD202[3]"] = [9, 9, 9]
            self.assertEqual(simulator.memory["SD202[3]"], [9, 2, 9])

    def test_what_each_action_keeps(self):
        everything = " ".join(_TAGS)
        for actions, kept in [
            (["reset"], "L0 ZR0 SD1000"),
            (["stop", "run"], everything),
            (["run all"], everything),
            (["stop", "run unlatched"], "L0 ZR0 SD1000"),
            (["stop", "run all"], "ZR0 SD1000"),
            (["clear_latches"], "ZR0 SD1000"),
        ]:
            self.assertEqual(survivors(*actions), kept, actions)

    def test_chosen_latches_replace_the_models(self):
        self.assertEqual(survivors("reset", latch=["D100-D199", "M1"]), "D100 D199 M1 ZR0 SD1000")
        self.assertEqual(survivors("reset", latch="D99[2]"), "D99 D100 ZR0 SD1000")
        self.assertEqual(survivors("reset", latch=[]), "ZR0 SD1000")

    def test_latch_relays_are_latched_at_any_size(self):
        for points in (100, 20000):
            simulator = Simulator(sizes={"L": points})
            simulator.memory[f"L{points - 1}"] = True
            simulator.reset()
            self.assertTrue(simulator.memory[f"L{points - 1}"])

    def test_an_unknown_way_to_clear(self):
        self.assertRaises(OptionError, Simulator().run, "some")

    def test_a_reset_is_announced_once_it_is_done(self):
        simulator, seen = Simulator(), []
        handle = simulator.on_reset(lambda: seen.append((simulator.state, simulator.memory["D0"])))
        simulator.memory["D0"] = 7
        simulator.reset()
        handle.cancel()
        simulator.reset()
        self.assertEqual(seen, [("RUN", 0)])

    def test_writes_in_run_can_be_refused_to_peers(self):
        simulator = Simulator(write_in_run=False)
        simulator.memory["D0"] = 1
        rig = join("slmp", simulator)
        self.assertRaises(RequestRejected, rig.result, rig.client.write("D0", 2))
        self.assertEqual(rig.result(rig.client.read("D0")), 1)
        simulator.stop()
        rig.result(rig.client.write("D0", 3))
        self.assertEqual(simulator.memory["D0"], 3)


class ScanTests(SynchronousTestCase):
    def setUp(self):
        self.simulator, self.clock = Simulator(), Clock()

    def test_a_program_runs_only_in_run_and_until_cancelled(self):
        simulator, counts = self.simulator, []
        handle = simulator.start_program(count, 0.5, self.clock)
        for change in (
            simulator.run,
            simulator.stop,
            simulator.pause,
            simulator.run,
            handle.cancel,
        ):
            change()
            self.clock.pump([0.5, 0.5])
            counts.append(simulator.memory["D0"])
        self.assertEqual(counts, [2, 2, 2, 4, 4])
        self.assertEqual(self.clock.getDelayedCalls(), [])

    def test_late_scans_neither_drift_nor_catch_up(self):
        self.simulator.start_program(count, 1, self.clock)
        self.clock.advance(3.25)
        [call] = self.clock.getDelayedCalls()
        self.assertEqual((self.simulator.memory["D0"], call.getTime()), (1, 4))

    def test_a_program_can_cancel_itself(self):
        handle = self.simulator.start_program(lambda _: handle.cancel(), 1, self.clock)
        self.clock.advance(1)
        self.assertEqual((self.clock.getDelayedCalls(), self.simulator.error), ([], None))

    def test_observers_see_only_the_end_of_a_scan(self):
        news = []
        self.simulator.memory.observe("D0", news.append)
        self.simulator.scan(lambda memory: (count(memory), count(memory)))
        self.assertEqual(news, [{"D0": 2}])

    def test_a_failing_program_stops_the_cpu_until_a_reset(self):
        simulator = self.simulator
        simulator.start_program(lambda memory: 1 / memory["L0"] and count(memory), 1, self.clock)
        self.clock.pump([1, 1])
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)
        self.assertIsInstance(simulator.error, ZeroDivisionError)
        self.assertEqual((simulator.state, simulator.memory["SM0"]), ("STOP", True))
        simulator.memory["L0"] = True
        simulator.reset()
        self.clock.advance(1)
        self.assertEqual((simulator.error, simulator.memory["SM0"]), (None, False))
        self.assertEqual(simulator.memory["D0"], 1)

    def test_a_program_that_could_never_run_is_refused(self):
        async def coroutine(memory):
            count(memory)

        for program, every in [(count, 0), (count, "x"), (count, 1e999), (7, 1), (coroutine, 1)]:
            self.assertRaises(OptionError, self.simulator.start_program, program, every, self.clock)
