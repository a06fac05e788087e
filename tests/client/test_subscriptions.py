"""Following tags."""

from twisted.internet.defer import Deferred

from plcproto import ConnectionFailed, OptionError, TagError
from tests.client.rigged import RiggedTestCase


class SubscriptionTests(RiggedTestCase):
    def setUp(self):
        self.plc, self.news = self.start("slmp?model=q&timeout=4"), []

    def test_everything_at_first_and_then_the_changes(self):
        self.plc.subscribe(["D0", "M0"], self.news.append)
        self.rig.advance(2)
        self.memory["D0"] = 7
        self.rig.advance(2)
        self.assertEqual(self.news, [{"D0": 0, "M0": False}, {"D0": 7}])
        self.assertEqual(self.news[1].current, {"D0": 7, "M0": False})

    def test_neither_nan_nor_the_subscriber_s_edits_are_changes(self):
        self.memory["D0:u32"] = 0x7FC00000
        self.plc.subscribe(["D0:f32", "D0:f32[2]"], self.news.append)
        self.rig.advance(0)
        self.news[0]["D0:f32[2]"][1] = 5.0
        self.rig.advance(3)
        self.assertEqual(len(self.news), 1)

    def test_an_outage_is_reported_once_and_then_every_value(self):
        self.plc.subscribe(["D0"], self.news.append)
        for event in (self.rig.plug_in, self.rig.unplug, self.rig.plug_in):
            event()
            self.rig.advance(30)
        self.assertEqual(self.news, [{"D0": 0}, {}, {"D0": 0}])
        self.assertIsInstance(self.news[1].error, ConnectionFailed)
        self.assertIsNone(self.news[2].error)

    def test_a_slow_plc_makes_it_skip_ticks_without_drifting(self):
        times = []
        self.rig.factory.observe(lambda _: times.append(self.rig.clock.seconds()))
        self.rig.faults.add("delay=2.5,times=2")
        self.plc.subscribe(["D0"], self.news.append)
        self.rig.advance(8)
        self.assertEqual(times, [0, 3, 6, 7, 8])

    def test_it_waits_for_a_slow_subscriber(self):
        busy = Deferred()
        self.plc.subscribe(["D0"], lambda update: busy)
        self.rig.advance(9.5)
        busy.callback(None)
        self.rig.advance(1)
        self.assertEqual(len(self.sent()), 2)

    def test_a_failing_subscriber_is_logged_and_kept(self):
        self.plc.subscribe(["D0"], lambda update: 1 / 0)
        for value in (1, 2):
            self.memory["D0"] = value
            self.rig.advance(1)
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 2)

    def test_cancel_or_close_at_any_moment(self):
        for closing in (False, True):
            for moment, reports in [(None, 0), (0.25, 0), (0.75, 1), (1.25, 1)]:
                plc, news = self.start("slmp", "delay=0.5"), []
                handle = plc.subscribe(["D0"], news.append)
                if moment is not None:
                    self.rig.advance(moment)
                plc.close() if closing else handle.cancel()
                handle.cancel()
                self.memory["D0"] = 7
                self.sent()
                self.rig.advance(10)
                self.assertEqual((len(news), self.sent()), (reports, []))

    def test_cancel_from_the_callback(self):
        handle = self.plc.subscribe(["D0"], lambda update: handle.cancel())
        self.rig.advance(10)
        self.assertEqual(self.sent(), ["0401 D0"])

    def test_mistakes_are_raised_at_once(self):
        self.assertRaises(TagError, self.plc.subscribe, ["Q0"], print)
        for every in (0, -1, float("nan"), "soon"):
            self.assertRaises(OptionError, self.plc.subscribe, ["D0"], print, every)
        self.plc.close()
        self.assertRaises(ConnectionFailed, self.plc.subscribe, ["D0"], print)
