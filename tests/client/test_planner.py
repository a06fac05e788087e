"""The planner alone, on shapes that no protocol has."""

import random
from functools import cache
from itertools import combinations

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from plcproto.client.planner import Planner
from plcproto.client.shapes import Piece, Shape
from plcproto.tags import Device, Span

D, W, M = (Device(name, width, (range(9999),)) for name, width in [("D", 16), ("W", 16), ("M", 1)])
BATCH = Shape("batch", 16 * 16)
RANDOM = Shape("random", 4 * 32, ranges=4, slot=32, optional=True)
BLOCK = Shape("block", 16 * 16, ranges=3, optional=True)

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


def words(*places, shapes=(BATCH,)):
    """Pieces of D, each given as a number or as (number, count)."""
    places = [place if isinstance(place, tuple) else (place, 1) for place in places]
    return [Piece(n, D.span(*place), 16, shapes) for n, place in enumerate(places)]


def outline(batches):
    return [" ".join([b.shape.name, *(str(run.span) for run in b.runs)]) for b in batches]


def bits(spans):
    return sorted((s.device.name, bit) for s in spans for bit in range(s.start, s.stop))


@st.composite
def problems(draw, apart):
    """Tags of every size and alignment on made-up shapes. With `apart`, none overlap."""

    def number(low, high):
        return draw(st.integers(low, high))

    slots, overhead = number(2, 8), 16 * number(0, 3)
    single = Shape("batch", 16 * number(6, 24))
    scattered = [
        Shape("random", slots * (32 + overhead), slots, 32, overhead),
        Shape("block", 16 * number(8, 24), number(2, 5), overhead=overhead),
    ]
    for_words = (single, *[shape for shape in scattered if draw(st.booleans())])
    for_bits = (Shape("bits", number(64, 200), grain=1), *for_words)
    if draw(st.booleans()):
        for_bits += (Shape("random bits", slots, slots, 1, grain=1),)
    pieces, ends = [], dict.fromkeys((D, W, M), 0)
    for owner in range(number(1, 12)):
        device = draw(st.sampled_from([D, W, M]))
        unit = draw(st.sampled_from([16, 32, 64] + [1, 1] * (device is M or not apart)))
        gap = draw(st.sampled_from([0, 0, 1, 3, 50])) * min(unit, device.width)
        start = ends[device] + gap if apart else number(0, 300) * min(unit, device.width)
        span = Span(device, start, unit * draw(st.sampled_from([1, 1, 2, 7, 30])))
        ends[device] = span.stop
        pieces.append(Piece(owner, span, unit, for_bits if device is M else for_words))
    return draw(st.permutations(pieces))


class PropertyTests(SynchronousTestCase):
    def check(self, pieces, batches):
        for batch in batches:
            shape = batch.shape
            ranges = [span for run in batch.runs for span in batch.ranges_of(run)]
            self.assertLessEqual(len(ranges), shape.ranges)
            self.assertLessEqual(sum(r.size + shape.overhead for r in ranges), shape.capacity)
            for run in batch.runs:
                span = run.span
                self.assertEqual((span.size % shape.grain, span.start % span.device.width), (0, 0))
                for part in run.pieces:
                    self.assertIn(shape, part.shapes)
                    self.assertEqual(part.span.device, span.device)
                    self.assertTrue(span.start <= part.span.start < part.span.stop <= span.stop)
        for piece in pieces:
            parts = [p.span for batch in batches for p in batch.pieces if p.owner == piece.owner]
            self.assertEqual(bits(parts), bits([piece.span]))
            self.assertEqual({part.size % piece.unit for part in parts}, {0}, "a value was split")
            if piece.span.size + piece.span.start % 16 <= piece.shapes[0].capacity:
                self.assertEqual(len(parts), 1, "a tag that fits was split")

    @seeded
    @given(problems(apart=False))
    def test_a_read_covers_every_bit_within_the_limits(self, pieces):
        self.check(pieces, Planner().plan(pieces))

    @seeded
    @given(problems(apart=True))
    def test_a_write_touches_each_bit_once_and_no_other(self, pieces):
        batches = Planner().plan(pieces, exact=True)
        self.check(pieces, batches)
        touched = bits(run.span for batch in batches for run in batch.runs)
        self.assertEqual(touched, bits(piece.span for piece in pieces))

    def test_small_plans_are_at_most_one_request_from_the_best(self):
        @cache
        def fewest(numbers):
            if not numbers:
                return 0
            groups = (
                (numbers[0], *others)
                for size in range(len(numbers))
                for others in combinations(numbers[1:], size)
            )
            return 1 + min(
                fewest(tuple(n for n in numbers if n not in group))
                for group in groups
                if len(group) <= 2 or group[-1] - group[0] < 16
            )

        shapes, chance = (BATCH, Shape("random", 32, ranges=2, slot=16)), random.Random(1)
        excess = []
        for _ in range(100):
            numbers = tuple(sorted(chance.sample(range(100), 8)))
            excess.append(len(Planner().plan(words(*numbers, shapes=shapes))) - fewest(numbers))
        self.assertLessEqual(set(excess), {0, 1})
        self.assertGreaterEqual(excess.count(0), 90)


class ExampleTests(SynchronousTestCase):
    def test_known_plans(self):
        for places, shapes, exact, expected in [
            ([], (BATCH,), False, []),
            ([15, 0], (BATCH,), False, ["batch D0[16]"]),
            ([0, 16], (BATCH,), False, ["batch D0", "batch D16"]),
            ([0, 1, 3], (BATCH,), True, ["batch D0[2]", "batch D3"]),
            ([(0, 20)], (BATCH,), False, ["batch D0[16]", "batch D16[4]"]),
            ([0, 99], (BATCH, RANDOM), False, ["random D0 D99"]),
            ([0, 2, 50, 99], (BATCH, BLOCK), False, ["block D0[3] D50 D99"]),
        ]:
            plan = Planner().plan(words(*places, shapes=shapes), exact=exact)
            self.assertEqual(outline(plan), expected)

    def test_a_hole_in_a_device_is_not_bridged(self):
        device = Device("SD", 16, (range(4), range(8, 12)))
        pieces = [Piece(n, device.span(n, 1), 16, (BATCH,)) for n in (3, 8)]
        self.assertEqual(outline(Planner().plan(pieces)), ["batch SD3", "batch SD8"])

    def test_fence(self):
        planner = Planner()
        for _ in range(2):
            planner.fence(D, 5 * 16)
        self.assertEqual(outline(planner.plan(words(0, 4, 5, 9))), ["batch D0[5]", "batch D5[5]"])
        self.assertEqual(outline(planner.plan(words((4, 2)))), ["batch D4[2]"])
        self.assertEqual(planner.lessons, 1)

    def test_avoid(self):
        planner, pieces = Planner(), words(0, 99, shapes=(BATCH, RANDOM))
        self.assertFalse(planner.avoid(BATCH, pieces))
        self.assertFalse(planner.avoid(RANDOM, words(0, shapes=(RANDOM,))))
        self.assertTrue(planner.avoid(RANDOM, pieces))
        self.assertEqual(outline(planner.plan(pieces)), ["batch D0", "batch D99"])
        self.assertEqual(outline(planner.plan(words(0, shapes=(RANDOM,)))), ["random D0"])

    def test_a_tag_whose_every_shape_is_avoided_is_not_tried_for_ever(self):
        planner = Planner()
        for shape in (RANDOM, BLOCK):
            planner.avoid(shape, words(0, shapes=(BATCH, shape)))
        [batch] = planner.plan(words(0, shapes=(RANDOM, BLOCK)))
        self.assertFalse(planner.avoid(batch.shape, batch.pieces))

    def test_a_shape_too_small_for_a_value_is_no_other_way(self):
        one, many = Shape("one", 16, optional=True), Shape("many", 256, optional=True)
        planner, double = Planner(), [Piece(0, D.span(0, 2), 32, (one, many))]
        self.assertFalse(planner.avoid(many, double))
        self.assertTrue(planner.avoid(many, words((0, 2), shapes=(one, many))))
        self.assertEqual(outline(planner.plan(double, exact=True)), ["many D0[2]"])

    def test_when_the_last_way_is_refused_too_the_others_come_back(self):
        planner, pieces = Planner(), words(0, shapes=(RANDOM, BLOCK))
        self.assertTrue(planner.avoid(RANDOM, pieces))
        self.assertEqual(outline(planner.plan(pieces)), ["block D0"])
        self.assertFalse(planner.avoid(BLOCK, pieces))
        self.assertEqual(outline(planner.plan(pieces)), ["random D0"])

    def test_a_request_stays_within_one_aligned_stretch(self):
        shapes = (Shape("mask", 16, ranges=8, grain=1, within=16),)
        spans = [Span(M, 1, 1), Span(M, 14, 20), Span(M, 40, 1), Span(D, 41, 1)]
        pieces = [Piece(n, span, 1, shapes) for n, span in enumerate(spans)]
        self.assertEqual(
            outline(Planner().plan(pieces, exact=True)),
            ["mask M1 M14[2]", "mask M16[16]", "mask M32[2] M40", "mask D2"],
        )

    def test_halve_once_and_only_if_that_helps(self):
        planner = Planner()
        self.assertFalse(planner.halve(*planner.plan(words((0, 8)))))
        self.assertTrue(planner.halve(*planner.plan(words((0, 16)))))
        plan = planner.plan(words((0, 16)))
        self.assertEqual(outline(plan), ["batch D0[8]", "batch D8[8]"])
        self.assertFalse(planner.halve(plan[0]))
