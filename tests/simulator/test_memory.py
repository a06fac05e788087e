import tracemalloc

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from plcproto import OptionError, Simulator, TagError
from plcproto.simulator.pages import PAGE_SIZE, Area

_PAGE_BITS = PAGE_SIZE * 8
_near_a_page_edge = st.builds(
    lambda page, offset: max(page * _PAGE_BITS + offset, 0), st.integers(0, 3), st.integers(-40, 40)
)
_sizes = st.integers(1, 80) | st.integers(_PAGE_BITS - 9, 2 * _PAGE_BITS + 9)


class MemoryTests(SynchronousTestCase):
    def setUp(self):
        self.memory = Simulator().memory

    def test_views_of_one_memory(self):
        for written, value, read, expected in [
            ("M0:u16", 0x8005, "M0[4]", [True, False, True, False]),
            ("M15", True, "M0:u16", 0x8000),
            ("M3:u16", 0xFFFF, "M0:u32", 0x7FFF8),
            ("D0.F[2]", [True, True], "D0[2]", [0x8000, 1]),
            ("D0:f32", 1.5, "D0[2]", [0, 0x3FC0]),
            ("D100:str[4]", "ABC", "D100[2]", [0x4241, 0x0043]),
            ("DX1F", True, "X10:u16", 0x8000),
            ("R5", 7, "ZR5", 7),
            ("U3\\G1", 7, "U03\\G1", 7),
            ("U3\\G1", 7, "U4\\G1", 0),
            ("TS0", True, "TC0", False),
        ]:
            memory = Simulator().memory
            memory[written] = value
            self.assertEqual(memory[read], expected, written)

    def test_each_model_ends_where_it_should(self):
        for model, last, beyond in [
            ("iq-r", "D18431", "D18431:u32"),
            ("q", "D12287", "D12288"),
            ("l", "X1FFF", "X1FFF[2]"),
            ("iq-f", "D7999", "D8000"),
            ("iq-f", "X1777", "X2000"),
        ]:
            memory = Simulator(model).memory
            memory[last] = 1
            self.assertEqual(memory[last], 1)
            error = self.assertRaises(TagError, memory.__getitem__, beyond)
            self.assertIn(f"-{last}.", str(error))

    def test_sizes_belong_to_one_simulator(self):
        memory = Simulator(sizes={"d": 50000, "W": 0}).memory
        memory["D49999"] = 7
        self.assertEqual(memory["D49999"], 7)
        self.assertRaises(TagError, memory.__getitem__, "W0")
        self.assertRaises(TagError, self.memory.__getitem__, "D49999")

    def test_bad_arguments_are_refused_at_once(self):
        for error, arguments in [
            (OptionError, {"model": "s7"}),
            (OptionError, {"encoding": "utf-16"}),
            (OptionError, {"sizes": {"Q": 1}}),
            (OptionError, {"sizes": {"D": -1}}),
            (TagError, {"sizes": {"SM": 0}}),
            (TagError, {"latch": ["D0-D99999999999"]}),
            (TagError, {"latch": ["D100"], "sizes": {"D": 100}}),
        ]:
            self.assertRaises(error, Simulator, **arguments)

    def test_an_update_is_all_or_nothing(self):
        for bad in ({"D1": 70000}, {"D99999": 1}):
            self.assertRaises(TagError, self.memory.update, {"D0": 7, **bad})
        self.assertEqual(self.memory["D0[2]"], [0, 0])

    def test_reading_and_writing_zeros_allocate_nothing(self):
        area = Area()
        self.assertEqual(area.read(3, 9 * _PAGE_BITS), bytes(9 * PAGE_SIZE))
        area.write(3, 16, b"\0\0")
        self.assertEqual(area.pages, {})
        area.write(500 * _PAGE_BITS, 1, b"\1")
        self.assertEqual(list(area.pages), [500])

    def test_a_thousand_simulators_are_small(self):
        tracemalloc.start()
        self.addCleanup(tracemalloc.stop)
        simulators = [Simulator() for _ in range(1000)]
        for number, simulator in enumerate(simulators):
            simulator.memory["ZR2000000"] = number
            self.assertEqual(simulator.memory["D10000:f64"], 0)
        self.assertLess(tracemalloc.get_traced_memory()[0], 12_000_000)
        self.assertEqual([each.memory["ZR2000000"] for each in simulators], list(range(1000)))

    @settings(derandomize=True, database=None, deadline=None)
    @given(st.lists(st.tuples(_near_a_page_edge, _sizes, st.binary(min_size=1)), max_size=6))
    def test_pages_behave_as_one_long_number(self, writes):
        area, number = Area(), 0
        for start, size, pattern in writes:
            mask, length = (1 << size) - 1, -(-size // 8)
            self.assertEqual(
                area.read(start, size), (number >> start & mask).to_bytes(length, "little")
            )
            data = (pattern * length)[:length]
            area.write(start, size, data)
            number = number & ~(mask << start) | (int.from_bytes(data, "little") & mask) << start
        self.assertEqual(area.read(0, 6 * _PAGE_BITS), number.to_bytes(6 * PAGE_SIZE, "little"))


class ObserverTests(SynchronousTestCase):
    def setUp(self):
        self.simulator = Simulator()
        self.memory, self.news = self.simulator.memory, []
        self.handle = self.memory.observe(["D0", "D1.F", "X0"], self.news.append)

    def test_only_changes_are_told(self):
        self.memory.update({"D0": 0, "D1": 1, "D2": 9})
        self.memory["D0:u32"] = 0x80000007
        self.memory["DX0"] = True
        self.assertEqual(self.news, [{"D0": 7, "D1.F": True}, {"X0": True}])

    def test_a_block_is_told_once_as_its_result(self):
        with self.memory.together():
            self.memory.update({"D0": 1, "X0": True})
            self.memory.update({"D0": 2, "X0": False})
            self.assertEqual(self.news, [])
        self.assertEqual(self.news, [{"D0": 2}])

    def test_clearing_is_a_change(self):
        self.memory["D0"] = 7
        self.simulator.reset()
        self.assertEqual(self.news, [{"D0": 7}, {"D0": 0}])

    def test_cancelling_stops_news_that_was_on_its_way(self):
        with self.memory.together():
            self.memory["D0"] = 7
            self.handle.cancel()
        self.handle.cancel()
        self.assertEqual(self.news, [])

    def test_an_observer_can_write_without_recursion(self):
        self.memory.observe("D9", lambda new: self.memory.update({"D9": min(new["D9"] + 1, 2000)}))
        self.memory["D9"] = 1
        self.assertEqual(self.memory["D9"], 2000)

    def test_a_failing_observer_spoils_neither_the_write_nor_the_others(self):
        self.memory.observe("D5", lambda _: 1 / 0)
        self.memory.observe("D5", self.news.append)
        self.memory["D5"] = 7
        self.assertEqual(self.news, [{"D5": 7}])
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)
