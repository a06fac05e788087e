"""A short run of every target, and inputs that must stay refused."""

from twisted.trial.unittest import SynchronousTestCase

from tests.fuzz.running import replay, run
from tests.fuzz.targets import TARGETS

FOUND = [
    ("faults", "", b"code=" + b"9" * 5000),
    ("descriptions", "", b"packet = " + b"9" * 5000),
    ("configuration", "", b"[plc.a]\nmodel = 0x" + b"F" * 4000),
    ("configuration", "", b"[plc.a]\n[web]\nlisten = 8080\npages = " + b"9" * 300),
    ("configuration", "", b"[plc.a]\nstate_file = '" + b"a" * 300 + b"/b'"),
    ("state-files", "", TARGETS["state-files"].repair(b"plcproto-state 1 \n" + b"[" * 100_000)),
]


class FuzzTests(SynchronousTestCase):
    def test_targets(self):
        for name, target in TARGETS.items():
            self.assertEqual(run(target, 100).failures, {}, name)

    def test_found(self):
        for name, case, data in FOUND:
            self.assertFalse(replay(TARGETS[name], case, data), name)
