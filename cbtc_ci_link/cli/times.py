"""The flags that take a TIME."""

from argparse import ArgumentTypeError

from cbtc_ci_link.text.language import cause_of
from cbtc_ci_link.text.times import parse_time


def time_flag(text: str) -> float:
    """The type of such a flag: seconds since 1970."""
    try:
        return parse_time(text)
    except ValueError as error:
        raise ArgumentTypeError(cause_of(error)) from None
