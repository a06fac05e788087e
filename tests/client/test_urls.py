"""URLs, options, and the families that schemes name."""

import subprocess
import sys
from pathlib import Path
from textwrap import dedent

from twisted.internet.task import Clock

from plcproto import OptionError, connect
from plcproto.client.urls import URL, parse_url
from tests.client.rigged import RiggedTestCase


class URLTests(RiggedTestCase):
    def test_parts(self):
        for text, parts in [
            ("slmp://plc:5010", ("slmp", False, "plc", 5010, {})),
            (" SLMP+UDP://[::1]:1/ ", ("slmp", True, "::1", 1, {})),
            ("x+tcp://h?A=1&b=%26+#", ("x", False, "h", None, {"a": "1", "b": "&+#"})),
        ]:
            self.assertEqual(parse_url(text), URL(*parts))

    def test_mistakes_are_explained_without_the_password(self):
        good = "slmp://127.0.0.1:1?"
        for url, words in [
            (None, "begins with its protocol"),
            ("127.0.0.1:1?password=secret", "begins with its protocol"),
            ("nope://127.0.0.1:1", "slmp, mc3e"),
            ("slmp+sctp://127.0.0.1:1", "tcp and udp"),
            ("slmp://127.0.0.1", "host and a port"),
            ("slmp://:1", "host and a port"),
            ("slmp://127.0.0.1:0", "host and a port"),
            ("slmp://127.0.0.1:65536?password=secret", "HOST:PORT"),
            ("slmp://me:secret@127.0.0.1:1", "HOST:PORT"),
            ("ftp://me:secret#1@127.0.0.1:1", "# as %23"),
            ("ftp://me:secret/1@127.0.0.1:1", "/ as %2F"),
            ("slmp://127.0.0.1:1/D0", "HOST:PORT"),
            (good + "pasword=secret", "read_only, retries"),
            (good + "timeout=1&TIMEOUT=2", "twice"),
            (good + "timeout=0", "seconds"),
            (good + "timeout=nan", "seconds"),
            (good + "retries=-1", "0 to 100"),
            (good + "read_only", "true or false"),
            (good + "word_order=big", "low or high"),
            (good + "model=s7", "iq-r"),
            (good + "encoding=klingon", "klingon"),
            (good + "in_flight=2", "frame=4e"),
            (good + "in_flight=2&frame=4e&read_modify_write=1", "in_flight=1"),
        ]:
            text = str(self.failureResultOf(connect(url, reactor=Clock()), OptionError).value)
            self.assertIn(words, text)
            self.assertNotIn("secret", text)

    def test_value_formats(self):
        for options, tag, value, words in [
            ("", "D0:u32", 0x11223344, [0x3344, 0x1122]),
            ("word_order=high", "D0:u32", 0x11223344, [0x1122, 0x3344]),
            ("byte_order=high", "D0:u32", 0x11223344, [0x4433, 0x2211]),
            ("byte_order=high", "D0:str[4]", "ABC", [0x4142, 0x4300]),
            ("encoding=shift_jis", "D0:str[4]", "あ", [0xA082, 0]),
        ]:
            plc = self.start("slmp?" + options)
            self.result(plc.write(tag, value))
            self.assertEqual((self.memory["D0[2]"], self.result(plc.read(tag))), (words, value))

    def test_a_third_party_family_is_found_as_a_twisted_plugin(self):
        plugins = Path(self.mktemp(), "twisted", "plugins").absolute()
        plugins.mkdir(parents=True)
        plugin = """
            from plcproto.extending import ProtocolFamily
            ACME = ProtocolFamily(
                "acme",
                client_factory="plcproto.protocols.slmp:SLMPClientFactory",
                server_factory="plcproto.protocols.slmp:SLMPServerFactory",
                driver="plcproto.protocols.slmp.driver:SLMPDriver",
                default_model="q",
            )
        """
        (plugins / "acme_family.py").write_text(dedent(plugin))
        program = f"""
            import sys
            sys.path.append({str(plugins.parents[1])!r})
            from plcproto.testing import join
            rig = join("acme")
            rig.simulator.memory["D0"] = 7
            print(rig.result(rig.client.read("D0")))
        """
        output = subprocess.check_output([sys.executable, "-c", dedent(program)], timeout=60)
        self.assertEqual(output.strip(), b"7")
