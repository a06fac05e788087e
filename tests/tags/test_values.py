"""From Python values to packed bytes and back."""

import math
import struct
from types import MappingProxyType

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from plcproto import MalformedReply, OptionError, TagError
from plcproto.models import MODELS
from plcproto.tags import Typed, ValueFormat
from plcproto.tags.packing import put_bits, take_bits
from plcproto.tags.values import check_encoding
from plcproto.testing import join

seeded = settings(derandomize=True, database=None, deadline=None)
locate = MODELS["iq-r"].devices.locate


def encode(tag, value, **form):
    return locate(tag).encode(value, ValueFormat(**form))


def decode(tag, data, **form):
    return locate(tag).decoder(ValueFormat(**form))(data)


KNOWN = [
    ("D0", 0x1234, "3412"),
    ("D0", 65535, "ffff"),
    ("D0[1]", [7], "0700"),
    ("D0:i16", -32768, "0080"),
    ("D0:u32", 0x12345678, "78563412"),
    ("D0:i32[2]", [-2, 1], "feffffff 01000000"),
    ("D0:u64", 0x0102030405060708, "0807060504030201"),
    ("D0:i64", -(2**63), "0000000000000080"),
    ("D0:f32", 1.5, "0000c03f"),
    ("D0:f32", -math.inf, "000080ff"),
    ("D0:f64", 0.1, "9a9999999999b93f"),
    ("D0:bcd", 1234, "3412"),
    ("D0:bcd[2]", [9999, 7], "9999 0700"),
    ("LZ0", 2**32 - 1, "ffffffff"),
    ("M0", True, "01"),
    ("M0[9]", [True, False, True, False, False, False, False, False, True], "0501"),
    ("D0:str[4]", "ABC", "41424300"),
    ("D0:str[4]", "ABCD", "41424344"),
    ("D0:str[5]", "HELLO", "48454c4c4f00"),
    ("D0:str[2]", "", "0000"),
]

TYPED = [
    ("D0", " 010 ", 10),
    ("D0", "0xFF", 255),
    ("D0", "0b101", 5),
    ("D0:i16", "-0x10", -16),
    ("D0:bcd", "0042", 42),
    ("D0:f32", "1e3", 1000.0),
    ("D0:f64", "-inf", -math.inf),
    ("D0[3]", "1,2,3", [1, 2, 3]),
    ("D0[3]", "[1, 2, 3]", [1, 2, 3]),
    ("M0[6]", "on,OFF,true,False,1,0", [True, False] * 3),
    ("D0:str[8]", " 1,2 ", " 1,2 "),
]

WRONG = [
    ("D0", 70000, "70000 is outside -32768..65535"),
    ("D0", -32769, "outside"),
    ("D0:u16", -1, "outside 0..65535"),
    ("D0:i16", 32768, "outside -32768..32767"),
    ("D0:u32", 2**32, "outside"),
    ("D0:i64", 2**63, "outside"),
    ("D0:bcd", 10000, "outside 0..9999"),
    ("D0:bcd", -1, "outside 0..9999"),
    ("D0[2]", [1, 70000], "70000 is outside"),
    *[("D0", value, "whole number") for value in (1.5, 1.0, "7", None, [7])],
    *[("D0", Typed(text), "whole number") for text in ("", "1.5", "1,2", "0xG", "on")],
    *[("M0", value, "true or false") for value in (2, -1, 1.0, "on", None, Typed("maybe"))],
    *[("D0:f32", value, "too large") for value in (1e39, 10**400, Typed("1e39"), Typed("1e999"))],
    *[("D0:f32", value, "expected a number") for value in ("1.5", 1j, None, Typed("x"))],
    *[
        ("D0[2]", value, "expected a list")
        for value in (7, "12", b"12", bytearray(2), {1, 2}, MappingProxyType({1: 1, 2: 2}))
    ],
    ("D0[3]", [1, 2], "expected 3 values, got 2"),
    ("D0[3]", Typed("1,2,3,4"), "expected 3 values, got 4"),
    ("D0:str[3]", "ABCD", "4 bytes, more than 3"),
    ("D0:str[4]", "A\0B", "NUL"),
    ("D0:str[4]", b"AB", "expected a string"),
    ("D0:str[4]", "\xe9", "set the encoding option"),
]


class ValueTests(SynchronousTestCase):
    def test_known_values(self):
        for tag, value, text in KNOWN:
            self.assertEqual(encode(tag, value), bytes.fromhex(text), tag)
            self.assertEqual(repr(decode(tag, bytes.fromhex(text))), repr(value), tag)

    def test_a_tag_with_no_type_takes_either_sign(self):
        self.assertEqual(encode("D0[3]", (-1, 65535, -32768)).hex(), "ffffffff0080")
        self.assertEqual(encode("LZ0", -2).hex(), "feffffff")

    def test_typed_text_is_read_in_the_type_of_its_tag(self):
        for tag, text, value in TYPED:
            self.assertEqual(decode(tag, encode(tag, Typed(text))), value, text)

    def test_a_value_that_does_not_fit_is_refused(self):
        for tag, value, problem in WRONG:
            error = self.assertRaises(TagError, encode, tag, value)
            self.assertIn(problem, str(error))
            self.assertEqual(error.tag, tag)

    def test_a_word_that_is_not_bcd(self):
        error = self.assertRaises(MalformedReply, decode, "D0:bcd", b"\x3a\x12")
        self.assertEqual(str(error), "D0:bcd: the PLC holds 0x123A, which is not BCD.")

    def test_a_string_ends_at_a_nul_or_at_its_length(self):
        self.assertEqual(decode("D0:str[4]", b"A\0CD"), "A")
        self.assertEqual(decode("D0:str[3]", b"ABCD"), "ABC")

    def test_encodings(self):
        for encoding, text in [("shift_jis", "93fa967b0000"), ("utf-8", "e697a5e69cac")]:
            data = bytes.fromhex(text)
            self.assertEqual(encode("D0:str[6]", "日本", encoding=encoding), data)
            self.assertEqual(decode("D0:str[6]", data, encoding=encoding), "日本")
        self.assertRaises(TagError, encode, "D0:str[5]", "日本", encoding="utf-8")
        self.assertEqual(decode("D0:str[2]", b"A\x93"), "A\\x93")

    def test_an_encoding_must_leave_nul_free_to_end_a_string(self):
        for name in ("utf-16", "utf-8-sig", "hex", "klingon", "", None):
            self.assertRaises(OptionError, check_encoding, name)

    def test_the_orders_that_a_url_can_ask_for(self):
        for query, number, text in [
            ("", [0x5678, 0x1234], 0x4241),
            ("word_order=high", [0x1234, 0x5678], 0x4241),
            ("byte_order=high", [0x7856, 0x3412], 0x4142),
            ("word_order=high&byte_order=high", [0x3412, 0x7856], 0x4142),
        ]:
            rig, values = join(f"slmp?{query}"), {"D0:u32": 0x12345678, "D2:str[2]": "AB"}
            rig.result(rig.client.write_many(values))
            self.assertEqual(rig.simulator.memory["D0[3]"], [*number, text], query)
            self.assertEqual(rig.result(rig.client.read_many(values)), values)

    @settings(seeded, max_examples=300)
    @given(
        st.data(),
        st.sampled_from(["u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64"]),
        st.booleans(),
    )
    def test_numbers_agree_with_arithmetic(self, data, kind, high_word_first):
        width, swap = int(kind[1:]), data.draw(st.booleans())
        lowest = -(1 << width - 1) if kind[0] == "i" else 0
        numbers = (
            st.floats(width=width, allow_nan=False)
            if kind[0] == "f"
            else st.integers(lowest, lowest + (1 << width) - 1)
        )
        values, expected = data.draw(st.lists(numbers, min_size=1, max_size=4)), b""
        for value in values:
            if kind[0] == "f":
                value = int.from_bytes(struct.pack(">f" if width == 32 else ">d", value))
            words = [value >> shift & 0xFFFF for shift in range(0, width, 16)]
            for word in reversed(words) if high_word_first else words:
                expected += word.to_bytes(2, "big" if swap else "little")
        tag = f"D0:{kind}[{len(values)}]"
        form = {"high_word_first": high_word_first, "swap_numbers": swap}
        self.assertEqual(encode(tag, values, **form), expected)
        self.assertEqual(encode(tag, Typed(values), **form), expected)
        self.assertEqual(decode(tag, expected, **form), values)

    @seeded
    @given(st.lists(st.booleans(), min_size=1, max_size=70))
    def test_bits_agree_with_arithmetic(self, bits):
        data = sum(bit << n for n, bit in enumerate(bits)).to_bytes(-(-len(bits) // 8), "little")
        self.assertEqual(encode(f"M0[{len(bits)}]", bits), data)
        self.assertEqual(decode(f"M0[{len(bits)}]", data), bits)

    @seeded
    @given(st.binary(min_size=8, max_size=8), st.integers(0, 31), st.integers(1, 32), st.data())
    def test_putting_bits_changes_no_others(self, before, start, size, data):
        new = data.draw(st.integers(0, 2**size - 1))
        packed, after = new.to_bytes(-(-size // 8), "little"), bytearray(before)
        put_bits(after, start, size, packed)
        changed = int.from_bytes(before, "little") ^ int.from_bytes(after, "little")
        self.assertEqual(changed & ~(2**size - 1 << start), 0)
        self.assertEqual(take_bits(bytes(after), start, size), packed)
