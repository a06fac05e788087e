"""Who may use the site."""

from base64 import b64encode

from twisted.trial.unittest import SynchronousTestCase

from plcproto import OptionError
from tests.daemon import load, start
from tests.web import fetch

PLANT = """
[plc.a]
[remote.b]
url = "slmp://127.0.0.1:5010"
[web]
"""
ACCOUNTS = """
accounts.viewer = { password = "look" }
accounts.fitter = { password = "tür", write = true }
"""
READ = "/api/read?plc=a&tag=D0"
WRITE = {"plc": "a", "values": {"D0": 5}}


def login(text):
    return {"Authorization": "Basic " + b64encode(text.encode()).decode()}


class GuardTests(SynchronousTestCase):
    def start(self, more=""):
        self.plant = start(self, PLANT + "listen = 8080\n" + more)
        self.memory = self.plant.nodes["a"].simulator.memory

    def statuses(self, headers=()):
        """Of a read and of a write."""
        read = fetch(self.plant, READ, headers=headers)
        return read.status, fetch(self.plant, "/api/write", WRITE, headers).status

    def test_another_origin_can_neither_read_nor_write(self):
        self.start()
        for headers in (
            {"Origin": "http://other.example"},
            {"Origin": "null"},
            {"Origin": "http://127.0.0.1:8081"},
            {"Origin": "http://127.0.0.1:80800"},
            {"Referer": "http://127.0.0.1:8080@other.example/"},
            {"Origin": "http://127.0.0.1:8080", "Referer": "http://other.example/"},
            {"Host": "other.example:8080", "Origin": "http://other.example:8080"},
            {"Host": "127.0.0.1.other.example"},
            {"Host": None},
            {"Sec-Fetch-Site": "same-site"},
        ):
            self.assertEqual(self.statuses(headers), (403, 403), headers)
        self.assertEqual(self.memory["D0"], 0)

    def test_its_own_names(self):
        self.start('hosts = "HMI.example"')
        for host in ("localhost:8080", "[::1]:8080", "127.0.0.1", "hmi.example"):
            headers = {"Host": host, "Origin": f"http://{host}", "Referer": f"http://{host}/?a"}
            self.assertEqual(self.statuses(headers), (200, 200), host)

    def test_accounts(self):
        self.start(ACCOUNTS)
        for headers in ({}, login("viewer:"), login("nobody:look"), {"Authorization": "Basic é"}):
            self.plant.reactor.advance(2)
            self.assertEqual(self.statuses(headers), (401, 401), headers)
        self.assertEqual(self.statuses(login("viewer:look")), (200, 403))
        for path in ("/api/control", "/api/faults"):
            self.assertEqual(fetch(self.plant, path, WRITE, login("viewer:look")).status, 403)
        self.assertEqual(self.memory["D0"], 0)
        self.assertEqual(self.statuses(login("fitter:tür")), (200, 200))

    def test_wrong_passwords_use_up_the_allowance(self):
        self.start(ACCOUNTS)
        found = [fetch(self.plant, READ, headers=login("viewer:x")).status for _ in range(5)]
        self.assertEqual(found, [401] * 4 + [429])

    def test_read_only(self):
        self.start("read_only = true")
        self.assertEqual(self.statuses(), (200, 403))

    def test_a_remote_is_not_written_unless_it_is_named(self):
        self.start()
        reply = fetch(self.plant, "/api/write", WRITE | {"plc": "b"})
        self.assertEqual((reply.status, self.plant.reactor.tcpClients), (403, []))
        self.assertIn("write_remotes", reply.json["error"])

    def test_the_rate_is_capped(self):
        self.start("rate = 2")
        self.assertEqual([fetch(self.plant, READ).status for _ in range(5)], [200] * 4 + [429])
        self.plant.reactor.advance(1)
        self.assertEqual(fetch(self.plant, READ).status, 200)

    def test_bodies_are_capped(self):
        self.start()
        self.assertEqual(fetch(self.plant, "/api/write", WRITE | {"x": "x" * 65536}).status, 413)
        chunked = {"Transfer-Encoding": "chunked", "Content-Length": None}
        self.assertEqual(fetch(self.plant, "/api/write", WRITE, chunked).status, 411)
        self.assertEqual(self.memory["D0"], 0)

    def test_the_page_may_load_nothing_from_outside(self):
        self.start()
        policy = fetch(self.plant, "/").headers["content-security-policy"]
        self.assertIn("default-src 'none'; script-src 'self';", policy)

    def test_beyond_loopback_it_needs_accounts(self):
        for listen in ("tcp:8080:interface=0.0.0.0", r"tcp6:8080:interface=\:\:"):
            text = PLANT + f"listen = '{listen}'\n"
            self.assertIn("beyond loopback", str(self.assertRaises(OptionError, load, self, text)))
            load(self, text + ACCOUNTS)

    def test_mistakes_in_the_file(self):
        for line, expected in (
            ("accounts.x = { write = true }", "web.accounts.x: An account needs a password."),
            ('write_remotes = "c"', "web.write_remotes: No PLC is called 'c'"),
            ('write_remotes = "a"', "a is a simulated PLC"),
        ):
            error = self.assertRaises(OptionError, load, self, PLANT + "listen = 0\n" + line)
            self.assertIn(expected, str(error))
