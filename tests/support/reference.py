"""RSSP-I and the packet header written a second time, bit by bit, from their description. Shares no code with src."""

import struct
from dataclasses import dataclass
from functools import lru_cache

CRC_POLYNOMIALS = (0x100D4E63, 0x8CE56011)
CHECK_WORDS = (0xAE390B5A, 0xC103589C)
TIME_POLYNOMIALS = (0x0FC22F87, 0xC3E887E1)
NO_ECHO = 0xFFFFFFFF


def _shift(value, polynomial, times):
    for _ in range(times):
        value = (value << 1 & 0xFFFFFFFF) ^ (polynomial if value >> 31 else 0)
    return value


def _shift_right(value):
    for _ in range(8):
        value = value >> 1 ^ (0x8810 if value & 1 else 0)
    return value


_TABLE_16 = [_shift_right(byte) for byte in range(256)]
_TABLES_32 = [[_shift(byte << 24, polynomial, 8) for byte in range(256)] for polynomial in CRC_POLYNOMIALS]


@lru_cache(4096)
def _crc16(data):
    crc = 0
    for byte in data:
        crc = crc >> 8 ^ _TABLE_16[(crc ^ byte) & 0xFF]
    return crc


@lru_cache(4096)
def _crc32(data, lane):
    crc = 0
    for byte in data:
        crc = (crc << 8 & 0xFFFFFFFF) ^ _TABLES_32[lane][crc >> 24 ^ byte]
    return int(f"{crc:032b}"[::-1], 2)


@lru_cache(4096)
def step(timestamps, cycles=1):
    return tuple(_shift(t, p, 32 * cycles) for t, p in zip(timestamps, TIME_POLYNOMIALS, strict=True))


def crc16(data):
    return _crc16(bytes(data))


def crc32(data, lane):
    return _crc32(bytes(data), lane)


def sealed(body):
    return body + struct.pack("<H", crc16(body))


@dataclass
class Constants:
    address: int
    sid: tuple
    dataver: tuple


def rsd(sender, target, counter, timestamps, data, role=1, kind=0x80):
    codes = [crc32(data, i) ^ sender.sid[i] ^ timestamps[i] ^ CHECK_WORDS[i] for i in (0, 1)]
    head = struct.pack("<BBHHIHII", role, kind, sender.address, target, counter % 2**32, len(data) + 8, *codes)
    return sealed(head + data)


def sse(sender, target, counter, timestamps):
    enquiry = [sender.sid[i] ^ timestamps[i] for i in (0, 1)]
    return sealed(struct.pack("<BBHHIII", 1, 0x90, sender.address, target, counter % 2**32, *enquiry))


def ssr(sender, request, counter, timestamps):
    asker, asked, *enquiry = struct.unpack_from("<2xH2xIII", request)
    answer = [enquiry[i] ^ sender.sid[i] ^ timestamps[i] ^ sender.dataver[i] for i in (0, 1)]
    return sealed(struct.pack("<BBHHIIIIB", 1, 0x91, sender.address, asker, counter % 2**32, asked, *answer, 1))


HEADER_FIELDS = ("kind", "source", "target", "data_version", "sequence", "period", "echo", "at_receipt", "protocol")


def packet(body, **header):
    return struct.pack(">HIIIIHIIBH", *(header[name] for name in HEADER_FIELDS), header.get("length", len(body))) + body


def message(code, content, reserved=0):
    return struct.pack(">HHH", len(content) + 4, code, reserved) + content


def counter_of(frame):
    return struct.unpack_from("<I", frame, 6)[0]


def is_rsd(frame):
    return frame[1] in (0x80, 0x81)


def header_of(frame):
    return dict(zip(HEADER_FIELDS, struct.unpack_from(">HIIIIHIIB", frame, 20), strict=True))


def body_of(frame):
    return frame[51:-2]
