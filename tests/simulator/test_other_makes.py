"""The Panasonic and MODBUS models."""

from twisted.trial.unittest import SynchronousTestCase

from plcproto import Simulator, TagError


class PanasonicTests(SynchronousTestCase):
    def test_a_relay_is_a_decimal_word_and_a_hexadecimal_bit(self):
        memory = Simulator("fp0h").memory
        memory.update({"WR1": 1, "WR99": 0x0400, "LD": True, "LD0": 5})
        self.assertEqual([memory[tag] for tag in ("R10", "R99A", "WL0", "LD0")], [1, 1, 0x2000, 5])
        for tag in ("R1A0", "R5120", "DT65533", "FL0"):
            self.assertRaises(TagError, memory.__getitem__, tag)

    def test_a_reset_keeps_the_special_areas(self):
        simulator = Simulator("fp0h")
        simulator.memory.update({"DT0": 1, "R0": 1, "DT90100": 2})
        simulator.stop()
        self.assertIs(simulator.memory["R9020"], False)
        simulator.reset()
        tags = ("DT0", "R0", "DT90100", "R9010", "R9020", "SR5")
        self.assertEqual([simulator.memory[tag] for tag in tags], [0, 0, 2, 1, 1, 1008])


class ModbusTests(SynchronousTestCase):
    def test_references_and_order(self):
        memory = Simulator("modbus").memory
        memory.update({"40001:f32": 24.2, "400011:str[2]": "AB", "00001": True})
        self.assertEqual(memory["HR0[2]"], [0x41C1, 0x999A])
        self.assertEqual((memory["HR10"], memory["CO0"]), (0x4142, True))

    def test_holes(self):
        memory = Simulator("modbus", holes=["HR10-HR19", "HR15-HR24", "HR0"]).memory
        self.assertEqual(memory["HR1[9]"] + memory["HR25[1]"], [0] * 10)
        for tag in ("HR0", "HR9[2]", "HR24"):
            self.assertRaises(TagError, memory.__getitem__, tag)
