"""The link between neighbouring interlockings: RSSP-I over UDP, for CTCS-2/CBTC and T/CAMET 04011.5.

The public Python interface is `cbtc_ci_link.providers` and `cbtc_ci_link.client`. The rest is internal.
"""

__version__ = "0.3.0"
