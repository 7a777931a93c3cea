"""The ranges of the station file's numbers that more than one check needs."""

from cbtc_ci_link.service.config.validation import Range

WORD = Range(0, 0xFFFF_FFFF, in_hex=True)
RSSP_ADDRESS = Range(0, 0xFFFF, in_hex=True)
OUR_PERIOD = Range(250, 500)
ITS_PERIOD = Range(100, 1000)
TIMEOUT = Range(300, 6000)
DEFAULT_PERIOD_MS = 250
