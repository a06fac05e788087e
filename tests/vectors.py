"""Known frames from tests/data, and ways to feed them to a protocol. See tests/data/README.md."""

import json
from pathlib import Path

from attrs import field, frozen
from twisted.internet.testing import StringTransport

_DATA = Path(__file__).resolve().parent / "data"


def _frame(spelled):
    if isinstance(spelled, dict):
        return spelled["text"].encode()
    return bytes.fromhex(spelled or "")


@frozen(kw_only=True)
class Vector:
    id: str
    what: str
    source: str
    model: str
    request: bytes = field(converter=_frame)
    response: bytes = field(converter=_frame)
    memory: dict = field(factory=dict)
    after: dict = field(factory=dict)
    state: dict = field(factory=dict)
    cpu_after: str | None = None
    follows: str | None = None
    options: dict = field(factory=dict)
    call: list | None = None
    keywords: dict = field(factory=dict)
    unsendable: bool = False
    result: object = None
    end_code: str | None = None


def load(name):
    """The vectors of tests/data/NAME.jsonl, by id."""
    lines = (_DATA / f"{name}.jsonl").read_text(encoding="utf-8").splitlines()
    vectors = {vector.id: vector for vector in (Vector(**json.loads(line)) for line in lines)}
    assert len(vectors) == len(lines), "two vectors have one id"
    return vectors


def for_each(vectors):
    """A class decorator: a test for each vector, which calls the class's ``check(vector)``."""

    def add_tests(case):
        for vector in vectors:
            name = "test_" + vector.id.replace("-", "_")
            setattr(case, name, lambda self, vector=vector: self.check(vector))
        return case

    return add_tests


def cuts(data):
    """`data` as lists of pieces: whole, cut in two at every offset, and byte by byte."""
    yield [data]
    for offset in range(1, len(data)):
        yield [data[:offset], data[offset:]]
    if data:
        yield [bytes([byte]) for byte in data]


def connected(factory):
    """A protocol of `factory`, on a transport that keeps what is written to it."""
    transport = StringTransport()
    protocol = factory.buildProtocol(transport.getPeer())
    protocol.makeConnection(transport)
    return protocol


def sent(protocol):
    """What a `connected` protocol has written since the last call."""
    data = protocol.transport.value()
    protocol.transport.clear()
    return data


def reply_to(server, pieces):
    """What a `connected` server answers to a request, having been silent until its last piece."""
    for piece in pieces:
        assert sent(server) == b"", "it answered an unfinished request"
        server.dataReceived(piece)
    return sent(server)


def contents(simulator):
    """All of a simulator's memory that is not zero, for comparing."""
    return {
        (name, number): bytes(page)
        for name, area in simulator.memory._areas.items()
        for number, page in area.pages.items()
        if page.count(0) != len(page)
    }
