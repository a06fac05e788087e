"""One simulated PLC answers several protocols from one memory."""

from twisted.trial.unittest import SynchronousTestCase

from plcproto import Simulator, testing

# The same word, float, text and relay of an FP0H, as each protocol names them.
NAMES = {
    "mewtocol": ["DT100", "DT200:f32", "DT300:str[5]", "R10"],
    "mewtocol-dat?unverified=true": ["DT100", "DT200:f32", "DT300:str[5]", "R10"],
    "mc3e": ["D100", "D200:f32", "D300:str[5]", "M16"],
    "modbus?model=fp0h": ["HR100", "HR200:f32", "DT300:str[5]", "CO2064"],
}


class OneMemoryTests(SynchronousTestCase):
    def test_what_one_protocol_writes_the_others_read(self):
        simulator = Simulator("fp0h")
        rigs = {url: testing.join(url, simulator) for url in NAMES}
        for turn, (url, writer) in enumerate(rigs.items()):
            values = [0x1234 + turn, 1.5 + turn, f"LOT-{turn}", turn % 2 == 0]
            writer.result(writer.client.write_many(dict(zip(NAMES[url], values, strict=True))))
            self.assertEqual(simulator.memory["WR1"], values[-1])
            for other, reader in rigs.items():
                read = reader.result(reader.client.read_many(NAMES[other]))
                self.assertEqual(list(read.values()), values, f"{url} to {other}")
