"""Frames made by hand, without the product's codec."""

import struct


def frame(pdu, ident=0, unit=1):
    """`pdu`, in hexadecimal, behind its header."""
    data = bytes.fromhex(pdu)
    return struct.pack(">HHHB", ident, 0, len(data) + 1, unit) + data


def pdu_of(data):
    return data[7:].hex()


def plain(pdu):
    return pdu.replace(" ", "").lower()
