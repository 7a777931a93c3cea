"""The arithmetic of RSSP-I.

A frame's safety code is the CRC-32 of its data, xor the sender's SID, a timestamp and a fixed check word. The timestamp
takes one step in each cycle: it is multiplied by x^32, modulo a polynomial. So a receiver that knows one cycle's
timestamp can work out any other's, and a frame of the wrong cycle, sender or content has the wrong code.

Everything is computed in two independent lanes. A `Lanes` value holds both in one integer, lane 1 in its low half,
which is also their order on the wire. Exclusive or then works on both at once and never mixes them.
"""

import sys
from collections.abc import Callable
from functools import cache

import crcmod

Lanes = int

MASK = 0xFFFF_FFFF
CHECK_WORD: Lanes = 0xAE390B5A | 0xC103589C << 32
TIMESTAMP_POLYNOMIALS = (0x1_0FC22F87, 0x1_C3E887E1)
TIMESTAMP_PERIOD = 2**32 - 1

CRC_IN_C = "crcmod._crcfunext" in sys.modules
"""Without a compiler crcmod installs as pure Python, silently, and is some 40 times slower."""

_SHORT_ADVANCE = 256
"""Up to so many cycles it is quicker to step than to raise to a power."""


def _crc(polynomial: int, *, reflected: bool = False) -> Callable[..., int]:
    function: Callable[..., int] = crcmod.mkCrcFun(polynomial, initCrc=0, rev=reflected, xorOut=0)
    return function


crc16 = _crc(0x1_0811, reflected=True)
_crc32_1 = _crc(0x1_100D4E63)
_crc32_2 = _crc(0x1_8CE56011)
# A CRC register that is fed four zero bytes is multiplied by x^32: exactly one step of a timestamp.
_shift_1 = _crc(TIMESTAMP_POLYNOMIALS[0])
_shift_2 = _crc(TIMESTAMP_POLYNOMIALS[1])


def join(first: int, second: int) -> Lanes:
    """Put lane 1 and lane 2 into one value."""
    return first | second << 32


def split(lanes: Lanes) -> tuple[int, int]:
    """Take a value apart into lane 1 and lane 2."""
    return lanes & MASK, lanes >> 32


def crc32(data: bytes) -> Lanes:
    """The CRC-32 of each lane. RSSP-I reverses the bits of the result alone, which no mode of crcmod does."""
    return join(_bit_reversed(_crc32_1(data)), _bit_reversed(_crc32_2(data)))


def _bit_reversed(word: int) -> int:
    return int(f"{word:032b}"[::-1], 2)


def advance(timestamp: Lanes, cycles: int) -> Lanes:
    """T(n + cycles) from T(n), for any number of cycles, negative too."""
    if 0 <= cycles <= _SHORT_ADVANCE:
        zeros = b"\0\0\0\0" * cycles
        first, second = split(timestamp)
        return join(_shift_1(zeros, first), _shift_2(zeros, second))
    one_step = advance(join(1, 1), 1)
    return multiply(timestamp, power(one_step, cycles % TIMESTAMP_PERIOD))


def multiply(left: Lanes, right: Lanes) -> Lanes:
    """The product in each lane, modulo that lane's timestamp polynomial."""
    left_1, left_2 = split(left)
    right_1, right_2 = split(right)
    first = _multiply(left_1, right_1, TIMESTAMP_POLYNOMIALS[0])
    second = _multiply(left_2, right_2, TIMESTAMP_POLYNOMIALS[1])
    return join(first, second)


def power(base: Lanes, exponent: int) -> Lanes:
    """Raise each lane to a power, by repeated squaring."""
    result = join(1, 1)
    for bit in range(exponent.bit_length()):
        if exponent >> bit & 1:
            result = multiply(result, _squared(base, bit))
    return result


@cache
def _squared(base: Lanes, times: int) -> Lanes:
    if times == 0:
        return base
    root = _squared(base, times - 1)
    return multiply(root, root)


def _multiply(left: int, right: int, polynomial: int) -> int:
    product = 0
    while right:
        if right & 1:
            product ^= left
        right >>= 1
        left <<= 1
        if left > MASK:
            left ^= polynomial
    return product


def has_zero(timestamp: Lanes) -> bool:
    """Whether a lane is zero. Zero never advances, so it proves nothing about time. Failing hardware sends it."""
    return 0 in split(timestamp)


def ahead(counter: int, other: int) -> int:
    """How many cycles `counter` is ahead of `other`, negative if behind, across the 32-bit wrap."""
    return ((counter - other + 0x8000_0000) & MASK) - 0x8000_0000
