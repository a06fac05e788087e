"""One simulator behind both an FTP port, used by ftplib, and an SLMP port."""

import ftplib
from io import BytesIO

from twisted.trial.unittest import SynchronousTestCase

from plcproto import Simulator, blocking
from plcproto.testing import serve
from tests.processes import DEADLINE

DATA = bytes(range(256)) * 20


class SharedSimulatorTests(SynchronousTestCase):
    def setUp(self):
        simulator, login = Simulator("iq-r"), {"user": "line1", "password": "Sesame12"}
        ftp_port = self.enter(serve("ftp", simulator, **login))
        slmp_port = self.enter(serve("slmp?unverified=true", simulator))
        self.plc = self.enter(blocking.connect(slmp_port.url))
        self.ftp = self.enter(ftplib.FTP(timeout=DEADLINE))
        self.ftp.connect("127.0.0.1", ftp_port.port)
        self.ftp.login(*login.values())

    def enter(self, context):
        entered = context.__enter__()
        self.addCleanup(context.__exit__, None, None, None)
        return entered

    def test_quote_stop_shows_in_sd203(self):
        self.assertEqual(self.plc.read("SD203") & 0xF, 0)
        self.ftp.voidcmd("stop")
        self.assertEqual(self.plc.read("SD203") & 0xF, 2)

    def test_a_file_put_over_ftp_is_listed_and_read_over_slmp(self):
        self.ftp.voidcmd("stop")
        self.ftp.storbinary("STOR 2:\\LOG.BIN", BytesIO(DATA))
        listed = [(entry.name, entry.size) for entry in self.plc.list_files(2)]
        self.assertEqual(listed, [("LOG.BIN", len(DATA))])
        self.assertEqual(self.plc.read_file(2, "LOG.BIN"), DATA)

    def test_a_file_written_over_slmp_is_fetched_over_ftp(self):
        self.plc.write_file(2, "LOG.BIN", DATA)
        fetched = BytesIO()
        self.ftp.retrbinary("RETR 2:\\LOG.BIN", fetched.write)
        self.assertEqual(fetched.getvalue(), DATA)
