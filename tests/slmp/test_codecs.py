"""Generated requests: against an independent encoder and memory, and with their bytes damaged."""

from collections import defaultdict
from itertools import product

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import PLCError, Simulator
from plcproto.protocols.slmp import SLMPClientFactory
from tests.slmp import reference as ref
from tests.slmp.reference import DEVICES, Port, Spelling, u16, u32
from tests.vectors import connected, contents, load, sent

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)

SPELLINGS = [Spelling(*s) for s in product(("binary", "ascii"), ("3e", "4e"), ("ql", "iq-r"))]
VECTORS = list(load("slmp").values())

# Few numbers, so that requests overlap; and high enough for the radix to matter.
numbers = st.integers(250, 290)
word_devices, bit_devices = st.sampled_from(["D", "W", "STN"]), st.sampled_from(["M", "Y", "SB"])
devices = word_devices | bit_devices
word, double_word = st.integers(0, 0xFFFF), st.integers(0, 0xFFFFFFFF)


def some(element, least=1):
    return st.lists(element, min_size=least, max_size=4)


def at(names, *more, least=1):
    return st.lists(
        st.tuples(names, numbers, *more), min_size=least, max_size=3, unique_by=lambda p: p[:2]
    )


operations = st.one_of(
    st.tuples(st.just("read"), devices, numbers, st.integers(1, 5)),
    st.tuples(st.just("read_bits"), bit_devices, numbers, st.integers(1, 35)),
    st.tuples(st.just("write"), devices, numbers, some(word)),
    st.tuples(st.just("write_bits"), bit_devices, numbers, some(st.booleans())),
    st.tuples(st.just("random_read"), at(devices), at(devices, least=0)),
    st.tuples(st.just("random_write"), at(devices, word, least=0), at(devices, double_word)),
    st.tuples(st.just("random_write_bits"), at(bit_devices, st.booleans())),
    st.tuples(
        st.just("block_read"),
        at(word_devices, st.integers(1, 5)),
        at(bit_devices, st.integers(1, 5), least=0),
    ),
    st.tuples(
        st.just("block_write"), at(word_devices, some(word), least=0), at(bit_devices, some(word))
    ),
)


def tag(name, number):
    return name + format(number, "X" if DEVICES[name].radix == 16 else "d")


class Oracle:
    """Memory as single bits. Each operation gives the client's call, its result and reply data."""

    def __init__(self):
        self.bits = defaultdict(int)

    def get(self, name, number, size, skip=0):
        start = number * DEVICES[name].width + skip
        return sum(self.bits[name, start + n] << n for n in range(size))

    def put(self, name, number, value, size, skip=0):
        for n in range(size):
            self.bits[name, number * DEVICES[name].width + skip + n] = value >> n & 1

    def read(self, name, number, count):
        words = [self.get(name, number, 16, 16 * n) for n in range(count)]
        return ("batch_read", tag(name, number), count), words, [*map(u16, words)]

    def read_bits(self, name, number, count):
        values = [bool(self.get(name, number + n, 1)) for n in range(count)]
        return ("batch_read_bits", tag(name, number), count), values, [ref.bits(values)]

    def write(self, name, number, words):
        for n, value in enumerate(words):
            self.put(name, number, value, 16, 16 * n)
        return ("batch_write", tag(name, number), words), None, []

    def write_bits(self, name, number, values):
        for n, value in enumerate(values):
            self.put(name, number + n, value, 1)
        return ("batch_write_bits", tag(name, number), values), None, []

    def random_read(self, words, doubles):
        short, long = [self.get(*p, 16) for p in words], [self.get(*p, 32) for p in doubles]
        call = ("random_read", [tag(*p) for p in words], [tag(*p) for p in doubles])
        return call, (short, long), [*map(u16, short), *map(u32, long)]

    def random_write(self, words, doubles):
        return ("random_write", self._put_all(words, 16), self._put_all(doubles, 32)), None, []

    def random_write_bits(self, points):
        return ("random_write_bits", self._put_all(points, 1)), None, []

    def block_read(self, word_blocks, bit_blocks):
        reads = [self.read(*block) for block in word_blocks + bit_blocks]
        call = ("block_read", [call[1:] for call, _, _ in reads])
        return call, [words for _, words, _ in reads], [f for _, _, data in reads for f in data]

    def block_write(self, word_blocks, bit_blocks):
        calls = [self.write(*block)[0] for block in word_blocks + bit_blocks]
        return ("block_write", {head: words for _, head, words in calls}), None, []

    def _put_all(self, points, size):
        for point in points:
            self.put(*point, size)
        return {tag(name, number): value for name, number, value in points}


def warmed_up(script):
    """`script` after writes that leave something to read, with all that the oracle expects."""
    oracle = Oracle()
    fill = [
        ("write", name, 250, [(n + seed) * 40503 % 65536 for n in range(45 if seed < 3 else 8)])
        for seed, name in enumerate(["D", "W", "STN", "M", "Y", "SB"])
    ]
    return [
        (getattr(ref, name)(*arguments), *getattr(oracle, name)(*arguments))
        for name, *arguments in fill + script
    ]


class IndependentEncoderTests(SynchronousTestCase):
    @seeded
    @given(some(operations))
    def test_server_gives_the_same_replies_and_memory_in_every_spelling(self, script):
        steps, ports = warmed_up(script), [Port("iq-r", *spelling) for spelling in SPELLINGS]
        for port in ports:
            for message, _, _, data in steps:
                self.assertEqual(port.ask(message), port.spelling.reply(data))
            self.assertEqual(contents(port.simulator), contents(ports[0].simulator))

    @seeded
    @given(some(operations))
    def test_client_sends_the_same_bytes_and_reads_the_replies(self, script):
        steps = warmed_up(script)
        for spelling in SPELLINGS:
            client = connected(SLMPClientFactory(clock=Clock(), model="iq-r", **spelling._asdict()))
            for serial, (message, (method, *arguments), result, data) in enumerate(steps, 1):
                answer = getattr(client, method)(*arguments)
                self.assertEqual(sent(client), spelling.request(message, serial))
                client.dataReceived(spelling.reply(data, serial=serial))
                self.assertEqual(self.successResultOf(answer), result)


def damaged(frame, vector, random):
    """`frame` with a few bytes changed, added or dropped, and mostly with a length to match."""
    text = vector.options.get("code") == "ascii"
    body_at = (13 if vector.options.get("frame") == "4e" else 9) * (2 if text else 1)
    frame, keeps_header = bytearray(frame), random.random() < 0.8
    for _ in range(random.randint(1, 3)):
        where = random.randint(body_at if keeps_header else 0, len(frame))
        alphabet = b"0000123489AFaG* " if text else bytes([0, 0, 1, 2, 255, random.randrange(256)])
        removed, added = random.choice([(1, 1), (1, 1), (1, 1), (2, 2), (0, 1), (1, 0), (99, 0)])
        frame[where : where + removed] = random.choices(alphabet, k=added)
    if keeps_header:
        length = u16(len(frame) - body_at)(Spelling("ascii" if text else "binary"))
        frame[body_at - len(length) : body_at] = length
    return bytes(frame), body_at, text


class DamagedFrameTests(SynchronousTestCase):
    @settings(seeded, max_examples=30)
    @given(st.randoms(use_true_random=True), st.sampled_from(["iq-r", "q", "l", "iq-f"]))
    def test_server_never_raises_and_only_success_changes_memory(self, random, model):
        for vector in VECTORS:
            simulator = Simulator(model)
            simulator.memory["D0[4]"] = [1, 2, 3, 4]
            before, port = contents(simulator), Port(simulator)
            port.server.factory.observe(repr)  # So that the request is described too.
            frame, body_at, text = damaged(vector.request, vector, random)
            success = b"0000" if text else b"\0\0"
            if not port.exchange(frame).startswith(success, body_at):
                self.assertEqual(contents(simulator), before, frame)

    @settings(seeded, max_examples=20)
    @given(st.randoms(use_true_random=True))
    def test_client_gives_a_result_or_one_of_its_own_errors(self, random):
        for vector in VECTORS:
            if vector.call and vector.response:
                clock = Clock()
                client = connected(
                    SLMPClientFactory(clock=clock, model=vector.model, **vector.options)
                )
                answer = getattr(client, vector.call[0])(*vector.call[1:])
                client.dataReceived(damaged(vector.response, vector, random)[0])
                clock.advance(5)
                self.successResultOf(answer.addErrback(lambda failure: failure.trap(PLCError)))
