import io
import socket
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import dpkt
from twisted.internet.testing import MemoryReactorClock
from twisted.logger import capturedLogs
from twisted.trial.unittest import SynchronousTestCase

from plcproto.cli import main
from plcproto.protocols.slmp import tap
from tests.vectors import connected, load

READ = bytes.fromhex("500000ffff03000c00100001040000640000a80200")
REPLY = bytes.fromhex("d00000ffff03000600000007000800")
ASKED, ANSWERED = "batch read, head D100, count 2", " -> done, data 7 8"
SYN, ACK = dpkt.tcp.TH_SYN, dpkt.tcp.TH_ACK


def run(*words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        return main(words), out.getvalue(), errors.getvalue()


class Case(SynchronousTestCase):
    def saved(self, data):
        path = Path(self.mktemp())
        path.write_bytes(data)
        return str(path)

    def summaries(self, *words):
        status, out, errors = run("decode", "--brief", *words)
        self.assertEqual(status, 0, errors)
        return [line.split(": ", 1)[1] for line in out.splitlines()]


class Spellings(Case):
    def test_each_spelling_as_an_argument_and_as_a_file(self):
        first, rest = READ[:16], READ[16:]
        for text in [
            READ.hex(),
            *(READ.hex(mark).upper() for mark in " :-,"),
            READ.hex(" ", -2),
            f"{first.hex(' ')}\n{rest.hex(' ')}",
            " ".join(f"{byte:02X}H" for byte in READ),
            " ".join(f"16#{byte:02X}" for byte in READ),
            "".join(f"\\x{byte:02x}" for byte in READ),
            f"request = {READ!r}",
            "uint8_t a[21] = { /* read */\n" + ", ".join(map(hex, READ)) + " // D100\n};",
            f"0000   {first.hex(' ')}   P...............\n0010   {rest.hex(' ')}   .....",
            f"00000000: {first.hex(' ', -2)}  P...\n00000010: {rest.hex(' ', -2)}     .....",
            f"00000000  {first.hex(' ')}  |P...|\n00000010  {rest.hex(' ')}  |.....|\n00000015",
            "500000FF03FF000018001004010000D*0001000002",
        ]:
            self.assertEqual(self.summaries(text), [ASKED], text)
            self.assertEqual(self.summaries(self.saved(text.encode("utf-16"))), [ASKED], text)

    def test_a_request_and_its_reply(self):
        for words in ([READ.hex(), REPLY.hex()], (READ + REPLY).hex(" ").split()):
            self.assertEqual(self.summaries(*words), [ASKED + ANSWERED])

    def test_frames_as_text(self):
        self.assertEqual(
            self.summaries("%01#RDD0040000401**", "%01$RD3412CDAB**<CR>"),
            ["RD read words, extent DT400[2] -> done, data 4660 43981"],
        )
        self.assertEqual(
            self.summaries("610001000001", "E1001234"),
            ["read, address 256, count 1 -> done, data 4660"],
        )

    def test_digits_that_are_sound_in_both_codes(self):
        self.assertIn("if this is ASCII code", run("decode", "610001000001")[2])

    def test_a_bad_frame(self):
        self.assertIn(
            "request, offset 7: the length is given as 12, but 11 bytes follow",
            run("decode", READ[:-1].hex())[1],
        )

    def test_bad_input(self):
        for words, cause in [
            (["50 00 0"], "line 1: this is neither"),
            (["ffff"], "--protocol"),
            (["missing.pcap"], "Cannot read"),
            (["50", "--protocol", "x"], "one of slmp"),
            ([self.saved(b"\xd4\xc3\xb2\xa1")], "damaged"),
        ]:
            status, _, errors = run("decode", *words)
            self.assertEqual(status, 2)
            self.assertIn(cause, errors)


class Captures(Case):
    def capture(self, packets, writer=dpkt.pcap.Writer):
        """Each packet is (from the client, sequence number or None for UDP, data, flags)."""
        file = io.BytesIO()
        out = writer(file)
        for number, (from_client, sequence, data, *flags) in enumerate(packets):
            way = 1 if from_client else -1
            ports = dict(zip(("sport", "dport"), (40000, 5010)[::way], strict=True))
            source, target = (b"\x7f\0\0\2", b"\x7f\0\0\1")[::way]
            if sequence is None:
                inner, kind = dpkt.udp.UDP(data=data, ulen=8 + len(data), **ports), 17
            else:
                flag = flags[0] if flags else ACK
                inner, kind = dpkt.tcp.TCP(seq=sequence % 2**32, flags=flag, data=data, **ports), 6
            ip = dpkt.ip.IP(src=source, dst=target, p=kind, data=inner)
            out.writepkt(bytes(dpkt.ethernet.Ethernet(data=ip)), number / 1000)
        return self.saved(file.getvalue())

    def test_segments_repeated_overlapping_and_out_of_order(self):
        start = 2**32 - 5
        packets = [
            (True, start - 1, b"", SYN),
            (False, 99, b"", SYN | ACK),
            (True, start + 10, READ[10:] + READ),
            (True, start, READ[:12]),
            (True, start, READ[:12]),
            (False, 100, REPLY + REPLY[:3]),
            (False, 100, REPLY * 2),
        ]
        for writer in (dpkt.pcap.Writer, dpkt.pcapng.Writer):
            path = self.capture(packets, writer)
            self.assertEqual(self.summaries(path), [ASKED + ANSWERED] * 2)
            self.assertIn("127.0.0.2:40000 > 127.0.0.1:5010 slmp, 2.0 ms", run("decode", path)[1])

    def test_replies_in_another_order(self):
        asks = bytes.fromhex("000100000006010300000001 000200000006010300090001")
        replies = bytes.fromhex("0002000000050103020063 0001000000050103020007")
        found = self.summaries(self.capture([(True, 0, asks), (False, 0, replies)]))
        self.assertEqual([line.split()[-1] for line in found], ["7", "99"])

    def test_frames_with_no_length_after_an_unlock(self):
        unlock = bytes.fromhex("500000ffff03000c001000301600000400") + b"zqzq"
        done = bytes.fromhex("d00000ffff030002000000")
        vector = load("random-buffer")["a-read-bin"]
        packets = [(True, 0, unlock), (False, 0, done), (True, len(unlock), vector.request)]
        packets += [(False, len(done) + n, bytes([b])) for n, b in enumerate(vector.response)]
        self.assertEqual(
            self.summaries(self.capture(packets)),
            [
                "unlock, count 4, text (masked) -> done",
                "read, address 256, count 3 -> done, data 4660 22136 39612",
            ],
        )

    def test_a_repeated_datagram(self):
        packets = [(True, None, READ), (True, None, READ), (False, None, REPLY)]
        self.assertEqual(self.summaries(self.capture(packets)), [ASKED, ASKED + ANSWERED])

    def test_a_lost_reply(self):
        packets = [(True, 0, READ), (False, 0, REPLY), (True, 21, READ), (True, 42, READ)]
        path = self.capture([*packets, (False, 30, REPLY)])
        self.assertEqual(self.summaries(path), [ASKED + ANSWERED, ASKED, ASKED + ANSWERED])
        self.assertIn("missing from the capture", run("decode", path)[2])

    def test_without_the_extra(self):
        path = self.capture([])
        with patch.dict(sys.modules, {"plcproto.decoding.captures": None}):
            self.assertIn('pip install ".[pcap]"', run("decode", path)[2])


class Tracing(SynchronousTestCase):
    def test_a_plugin(self):
        options, reactor = tap.Options(), MemoryReactorClock()
        options.parseOptions(["--trace", "--set", "D100[2]=7,8"])
        factories, make = [], options.make_factory
        options.make_factory = lambda *given: factories.append(make(*given)) or factories[0]
        tap.makeService(options, reactor)
        with capturedLogs() as events:
            connected(factories[0]).dataReceived(READ)
        self.assertIn(ASKED + ANSWERED, events[-1]["trace"])

    def test_a_client_command(self):
        with socket.create_server(("127.0.0.1", 0)) as silent:
            url = f"mewtocol://127.0.0.1:{silent.getsockname()[1]}?model=fp0h&timeout=0.5"
            status, out, errors = run("read", "--trace", url, "DT400")
        self.assertEqual((status, out), (1, ""))
        self.assertIn("no reply: RD read words, extent DT400[1]", errors)
