"""What must hold whatever is done to a layout.

These are written apart from the model. They see the layout, the commands that were carried out, and the state that each
station reports of itself, and they use none of the model's rules.
"""

from cbtc_ci_link.tools.simulator.invariants.checker import Breach, InvariantChecker

__all__ = ["Breach", "InvariantChecker"]
