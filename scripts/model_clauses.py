"""The clauses of TB/T 3027 that the simulator's interlocking follows, as a section of the clause page."""

from collections.abc import Iterator

from cbtc_ci_link.text.formats import markdown_table
from cbtc_ci_link.tools.simulator.annex import CircuitKind, Relay, circuit_kinds
from cbtc_ci_link.tools.simulator.loading import SHIPPED, load_scenario

_ROOT = SHIPPED.parent.parent
_FOLDERS = ("config/scenarios", "tests/tools/simulator/scenarios")
_CLAUSES = (
    ("6.1.2.1", "Approach locking", "approach-lock-at-once-without-an-approach-section"),
    ("6.1.2.3", "The call-on lock holds all switches", "call-on-lock-stands-in-for-detection"),
    ("6.1.4.1 a)", "A signal checks the cross-check and opposing routes", "opposing-routes"),
    ("6.1.4.1 a)", "No signal during a manual release", "signal-stays-closed-during-a-manual-release"),
    ("6.1.4.1 a)", "A closed signal waits to be set again", "held-signal-stays-closed-after-a-lost-link"),
    ("6.1.4.6", "What a call-on signal checks", "call-on-lock-stands-in-for-detection"),
    ("6.1.5.2", "The locks and the blocking of a switch", "every-lock-holds-a-switch"),
    ("6.4", "The power-on lock", "power-on"),
    ("6.4 c)", "Nothing dangerous goes out at power-on", "power-on-releases-no-overlap"),
    ("6.15.3", "黄闪黄 opens 3 s after locking", "flashing-yellow-yellow-waits-three-seconds"),
    ("A.7.1.2", "The rear part opens first, and is released last", "yard-link"),
    ("A.7.3.1 a), b)", "ZCJ and ZJ", "yard-link"),
    ("A.7.3.1 c)", "JGJ", "jgj-stays-dropped-until-the-link-section-is-clear"),
    ("A.8.1.3 b) to e)", "Consent, and the order of the two parts", "crossover"),
    ("A.8.1.3 f)", "The three-point check on a crossover", "lost-link-is-no-proof-that-a-train-passed"),
    ("A.8.3", "What each yard checks before a move or a route", "withdrawn-consent-moves-no-switch-under-a-route"),
)  # fmt: skip


def section() -> str:
    shown_in = {
        circuit.kind: path.stem
        for path in sorted(SHIPPED.glob("*.yaml"))
        for cast in load_scenario(path).file.stations.values()
        for circuit in cast.layout.circuits.values()
    }
    rows = [*_CLAUSES, *((*row, shown_in[name]) for name, kind in circuit_kinds().items() for row in _rows(kind))]
    table = markdown_table(("clause", "asks", "scenario"), [(clause, asks, _link(name)) for clause, asks, name in rows])
    return (
        "## TB/T 3027-2015, amendment 2\n\nThese are the interlocking's job, and not the daemon's. The "
        f"[simulator](../guide/simulator.md) follows them, and the tests run each scenario.\n\n{table}"
    )


def _rows(kind: CircuitKind) -> Iterator[tuple[str, str]]:
    for name, relay in kind.drives.items():
        yield relay.clause, f"{name} {'drops' if relay.normally == 'picked' else 'picks up'} {_span(relay)}"
    for check in kind.checks:
        purposes = [text for text, asked in (("be set", check.to_set), ("clear", check.to_clear)) if asked]
        yield (
            check.clause,
            f"To {' or '.join(purposes)}, a route of role `{check.role}` needs `{check.to_set or check.to_clear}`",
        )


def _span(relay: Relay) -> str:
    if relay.seconds:
        return f"on `{relay.when}`, for {relay.seconds:g} s"
    return f"on `{relay.when}`, until `{relay.until}`" if relay.until else f"while `{relay.when}`"


def _link(name: str) -> str:
    (folder,) = (folder for folder in _FOLDERS if (_ROOT / folder / f"{name}.yaml").exists())
    return f"[{name}](../../{folder}/{name}.yaml)"
