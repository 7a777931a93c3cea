"""Every clause of TB/T 3027's amendment 2 and of TB/T 3060, in our own few words, as sections of the clause page."""

from collections import defaultdict
from typing import NamedTuple

from cbtc_ci_link.text.formats import markdown_table
from tests.support.text_cases import ROOT, text_cases

_FOLDERS = ("config/scenarios", "tests/tools/simulator/scenarios")
_WORDS = "it gives scope, references or terms, and asks nothing"
_PRODUCT = "it is about an interlocking's hardware or installation"
_ELSEWHERE = "it refers to a standard that was not available"
_SCOPE = "it says where the circuit applies"
_DELETED = "the amendment deletes it"
_PICTURE = "it is about a station's picture and its names; the model reports each section and signal, and draws nothing"


class Clause(NamedTuple):
    """What a clause asks, and its scenarios and tests or why it has none.

    The cases in `tests/tools/simulator/from_text` are found by their titles, and need not be named.
    """

    asks: str
    tests: str = ""
    reason: str = ""


TBT3027 = {
    "1": Clause("Scope", reason=_WORDS),
    "2": Clause("Normative references", reason=_WORDS),
    "3.6, 3.7, 3.17, 3.18, 3.19, 3.20, 3.21, 3.22": Clause("Terms", reason=_WORDS),
    "4.6": Clause("Interfaces follow their specifications", reason="it asks for the two standards above"),
    "4.10": Clause("Capacity for 120 switches", reason=_PRODUCT),
    "5.7": Clause("The equipment room", reason=_PRODUCT),
    "6.1.1.1": Clause("g) A push route conflicts with a route from the track's other end", "hump"),
    "6.1.1.3": Clause("Only listed routes can be set", "test_an_error_in_a_scenario_names_the_line_and_the_cause"),
    "6.1.2.1": Clause(
        "Approach locking",
        "approach-lock-at-once-without-an-approach-section approach-lock-for-a-shunt-move-from-the-neighbour",
    ),
    "6.1.2.3": Clause("The call-on route's lock, and the call-on lock", "call-on-lock-stands-in-for-detection"),
    "6.1.4.1": Clause(
        "a) What every signal checks; b) a starting signal checks the block",
        "opposing-routes signal-stays-closed-during-a-manual-release held-signal-stays-closed-after-a-lost-link "
        "hump-auxiliary-signal-needs-the-cross-check hump-auxiliary-signal-stays-closed-on-a-cancelled-route "
        "automatic-block",
    ),
    "6.1.4.3": Clause("A signal closes e) without block, and g) when a lamp relay fails", "semi-automatic-block"),
    "6.1.4.6": Clause("What a call-on signal checks", "call-on-lock-stands-in-for-detection"),
    "6.1.4.7": Clause("e) Lifting the call-on lock closes the call-on signal"),
    "6.1.5.2": Clause("The locks and the blocking of a switch", "every-lock-holds-a-switch"),
    "6.1.5.5": Clause("The command to a driven switch outlasts the route's locking"),
    "6.1.6.3": Clause("A home signal checks its continuation", "continuation"),
    "6.1.7.3": Clause("d) A switch in the track is released after the reception route", "continuation"),
    "6.2.3.6": Clause(
        "No through route over signals that are lit and dark",
        reason="the model sets one route at a time, and has no through or combined routes",
    ),
    "6.2.7, 10.7": Clause("Nothing", reason=_DELETED),
    "6.4": Clause("The power-on lock", "power-on power-on-releases-no-overlap"),
    "6.6, 6.7.1, 6.8.1, 6.13, 6.20": Clause("Circuits follow TB/T 1567.2 or TB/T 2307", reason=_ELSEWHERE),
    "6.7.2": Clause("A route over a yard link has two parts of one kind", "yard-link"),
    "6.8.2": Clause("So has a route over a crossover", "crossover"),
    "6.15.3": Clause("黄闪黄 opens 3 s after locking", "flashing-yellow-yellow-waits-three-seconds"),
    "6.21": Clause("Circuits follow annex A", reason="it asks for the clauses of the annex, below"),
    "7.1.5, 7.2.2, 12.1, 13.2": Clause("Faults of circuits, the panel, lightning, output units", reason=_PRODUCT),
    "8.3.10": Clause(
        "The version of an interface's data is checked",
        "test_a_failed_check_rejects_the_whole_packet_and_is_counted_under_its_name",
    ),
    "A.1.1, A.1.2, A.1.3": Clause("Fail-safety, and how relays are driven and read", reason=_ELSEWHERE),
    "A.2.1.1": Clause("Automatic block with a four-wire direction circuit", reason=_SCOPE),
    "A.2.1.2, A.2.1.3": Clause("It follows TB/T 2307", reason=_ELSEWHERE),
    "A.2.2.1, A.2.2.2, A.2.2.3, A.2.2.4, A.2.2.5": Clause("Approach and departure strips", reason=_PICTURE),
    "A.2.2.6": Clause("The buttons of table A.1", "automatic-block"),
    "A.2.2.7": Clause("The lamps of table A.2"),
    "A.2.3.1": Clause("ZFAJ, JFAJ, FFAJ, FAJ, FSJ and CFJ", "automatic-block cfj-picks-when-its-own-route-is-released"),
    "A.2.3.2, A.2.3.3, A.2.3.4": Clause("The relays that are read; the signal checks KXJ and FSJ", "automatic-block"),
    "A.3.1.1": Clause("Semi-automatic block with 64D", reason=_SCOPE),
    "A.3.1.2, A.3.1.3": Clause("It follows TB/T 1567.3 and TB/T 2307", reason=_ELSEWHERE),
    "A.3.2.1, A.3.2.4, A.4.1.5": Clause("How the approach and its signal are shown", reason=_PICTURE),
    "A.3.2.2": Clause("The buttons of table A.3", "semi-automatic-block"),
    "A.3.2.3": Clause("The lamps of table A.4"),
    "A.3.3.1": Clause("JSBJ, FSBJ, BSAJ, FUAJ and SGAJ", "semi-automatic-block"),
    "A.3.3.2, A.3.3.3, A.3.3.4": Clause("What is read; the signal checks FSBJ and KTXZ", "semi-automatic-block"),
    "A.4.1.1": Clause("Automatic inter-station block", reason=_SCOPE),
    "A.4.1.2, A.4.1.3": Clause("It follows TB/T 1567.2 and TB/T 2307", reason=_ELSEWHERE),
    "A.4.1.4": Clause("Worked as semi-automatic block, it follows A.3", "inter-station-block-1 inter-station-block-2"),
    "A.4.2.1.1": Clause("The buttons of table A.6", "inter-station-block-1"),
    "A.4.2.1.2": Clause("The lamps of table A.7"),
    "A.4.2.1.3": Clause(
        "Other names where track circuits check the line", reason="it only renames; the model keeps table A.6's names"
    ),
    "A.4.2.2.1": Clause("The buttons of table A.8", "inter-station-block-2"),
    "A.4.2.2.2": Clause("The lamps of table A.9"),
    "A.4.3.1.1": Clause("The relays of the first form", "inter-station-block-1"),
    "A.4.3.1.2, A.4.3.1.3": Clause("What is read; the signal checks FSBJ, KTXZ and QGJ", "inter-station-block-1"),
    "A.4.3.2.1, A.4.3.2.2, A.4.3.2.3": Clause("The same for the second form", "inter-station-block-2"),
    "A.5.1.1": Clause("An arrival yard in line with its hump", reason=_SCOPE),
    "A.5.1.2, A.6.1.2, A.7.1.1, A.8.1.2, A.9.1.2": Clause("These circuits follow TB/T 2307", reason=_ELSEWHERE),
    "A.5.1.3": Clause("The boundary section must be clear"),
    "A.5.1.4": Clause("Backward shunt signals open, but not the one at the boundary", "hump"),
    "A.5.2.1": Clause("The button 切断推送", "hump"),
    "A.5.2.2": Clause("The lamps of table A.13"),
    "A.5.3.1.1": Clause("XZFJ, LKJ, DZCJ and TZJ", "hump"),
    "A.5.3.1.2, A.5.4": Clause("The relays that are read and exchanged", "hump"),
    "A.5.3.1.3": Clause("A push route needs YTJ", "hump"),
    "A.5.3.2.1": Clause("TFKJ, TSGJ, TLJ and TBJ", "hump"),
    "A.5.3.2.2": Clause("What the auxiliary signal checks", "hump"),
    "A.6.1.1": Clause("A shunting neck that is a simple hump's push line", reason=_SCOPE),
    "A.6.1.3": Clause(
        "Neither side hands control over, or takes it back, alone", "cabin-cannot-take-the-push-line-back-on-stale-data"
    ),
    "A.6.2.1": Clause("The buttons of table A.16", "simple-hump"),
    "A.6.2.2": Clause("The lamps of table A.17"),
    "A.6.3.1": Clause("YTKJ, TKXJ and TSJ", "simple-hump tkxj-waits-until-the-switches-are-unlocked"),
    "A.6.3.2, A.6.4": Clause("The relays that are read and exchanged", "simple-hump"),
    "A.7.1.2": Clause(
        "The rear part opens first, and is released last", "yard-link rear-part-stays-locked-under-a-train"
    ),
    "A.7.2": Clause("The lamps of table A.20"),
    "A.7.3.1": Clause("ZCJ, ZJ and JGJ", "yard-link jgj-stays-dropped-until-the-link-section-is-clear"),
    "A.7.3.2, A.7.4.1, A.7.4.2": Clause("What the yards exchange, here over the link", "yard-link"),
    "A.8.1.1": Clause("A crossover between two yards", reason=_SCOPE),
    "A.8.1.3": Clause(
        "Its locks, consent, the order of the parts, the three-point check",
        "crossover lost-link-is-no-proof-that-a-train-passed",
    ),
    "A.8.2.1": Clause("The controlling yard's buttons and lamps", "crossover"),
    "A.8.2.2": Clause("The controlled yard's buttons and lamps", "crossover"),
    "A.8.3.1.1, A.8.3.1.2": Clause(
        "What each yard checks before a move or a route", "crossover withdrawn-consent-moves-no-switch-under-a-route"
    ),
    "A.8.3.2.1, A.8.3.2.2, A.8.4.1, A.8.4.2": Clause("TCJ, and what is exchanged over a link", "crossover"),
    "A.9.1.1, A.9.1.3": Clause("A circuit for each entrance of a depot", reason=_SCOPE),
    "A.9.2": Clause("The lamp 机务段同意"),
    "A.9.3.1": Clause("JTJ", "depot-consent"),
    "A.9.3.2, A.9.4": Clause("JTAJ is read, and JTA and JTJ are exchanged", "depot-consent"),
    "A.9.3.3": Clause("The signal checks JTJ", "depot-consent"),
}

_ORDINARY = "test_an_ordinary_line_uses_just_the_codes_of_tables_1_to_6"
_FIGURES = "test_the_codes_along_a_line"
_COUNTED = "test_codes_count_the_free_blocks_whatever_the_signals_promise"
_NO_FIGURES = "the figures were not available, so the model follows the definitions in 3.2"

TBT3060 = {
    "1, 3.1.1": Clause("Scope, and what a special section is", reason=_WORDS),
    "2": Clause("A code agrees with the signal ahead", "test_the_safe_side_gives_hu_on_every_kind_of_line link-lost"),
    "3.2.1.1, 3.2.1.3, 3.2.1.5, 3.2.1.7": Clause("Semi-automatic block: L, U, UU and HU", _ORDINARY),
    "3.2.1.2, 3.2.2.2": Clause("LU, for a reception through a yard", _ORDINARY),
    "3.2.1.4, 3.2.2.6, 3.2.3.6, 3.2.4.10": Clause(
        "UUS",
        "test_uus_needs_the_next_signal_open_for_the_straight_line_or_a_fast_switch "
        "cab-code-uus-needs-the-next-signal-open",
    ),
    "3.2.1.6, 3.2.2.8, 3.2.3.8, 3.2.4.12": Clause(
        "HB, before a call-on or a permissive signal", f"{_FIGURES} continuation"
    ),
    "3.2.2.1, 3.2.2.3, 3.2.2.4, 3.2.2.5, 3.2.2.7, 3.2.2.9": Clause("Three aspects: L, U, U2S, U2, UU and HU", _FIGURES),
    "3.2.3.1, 3.2.3.2, 3.2.3.3, 3.2.3.4, 3.2.3.5, 3.2.3.7, 3.2.3.9": Clause(
        "Four aspects: L, LU, U, U2S, U2, UU and HU", f"{_ORDINARY} cab-code-is-lu-two-blocks-before-a-stop"
    ),
    "3.2.4.1, 3.2.4.2": Clause("L3 and L2", f"{_COUNTED} cab-codes-l2-and-l3-count-free-blocks"),
    "3.2.4.3, 3.2.4.4, 3.2.4.5, 3.2.4.6, 3.2.4.7, 3.2.4.8, 3.2.4.9, 3.2.4.11, 3.2.4.13, 3.2.4.14": Clause(
        "Special sections: the other codes", _FIGURES
    ),
    "3.3.1, 3.3.2": Clause("Use follows the annexes", reason="it asks for annexes A and B, below"),
    "4.1.1, 4.1.2, 4.2.1, 4.2.2, 4.3.1, 4.3.2": Clause(
        "The codes of tables 1 to 6, with the frequencies of tables 7 and 8",
        f"{_ORDINARY} test_frequencies_of_tables_7_and_8",
    ),
    "4.4.1, 4.4.2": Clause("Tables 7 and 8", "test_frequencies_of_tables_7_and_8"),
    "A.1, A.3, A.4": Clause("Figures for semi-automatic block and four aspects", reason=_NO_FIGURES),
    "A.2.1, A.2.2, A.2.3, A.2.4, A.2.5": Clause(
        "Figures A.9 to A.13", f"{_FIGURES} test_a_departure_over_a_diverging_route_as_in_figure_a_13"
    ),
    "A.2.6, A.2.7, A.2.8, A.5.1, A.5.2, A.5.3": Clause("Figures A.14 to A.16, and A.31 to A.33", reason=_NO_FIGURES),
    "A.5.4, A.5.5, A.5.6, A.6, A.7": Clause(
        "Figures A.34 to A.48, less A.45, whose row of signals is garbled", _FIGURES
    ),
    "B": Clause(
        "The cab's display and outputs",
        "test_displays_and_outputs_of_annex_b test_a_lost_code_is_red_after_hu_or_h_and_white_after_any_other",
    ),
}

_INTRODUCTION = (
    "These are the interlocking's job, and not the daemon's. The [simulator](../guide/simulator.md) follows them, "
    "and the tests run each scenario under [the invariants](../reference/search.md#the-invariants). "
    "Only the amendment's own text was available, and not the standard that it amends."
)


def section() -> str:
    """Return both sections. Raises `RuntimeError` if a clause has neither a test nor a reason."""
    cases = defaultdict(list)
    for path, title, _ in text_cases():
        number, _, words = title.partition(" ")
        cases[number].append(f"[{words}](../../{path.relative_to(ROOT).as_posix()})")
    amendment = _table(TBT3027, cases)
    cab_codes = _table(TBT3060, cases)
    if cases:
        raise RuntimeError(f"cases name unknown clauses: {', '.join(cases)}")
    return f"## TB/T 3027-2015, amendment 2\n\n{_INTRODUCTION}\n\n{amendment}\n## TB/T 3060-2002\n\n{cab_codes}"


def _table(clauses: dict[str, Clause], cases: dict[str, list[str]]) -> str:
    """Return one standard's table, and take its cases out of `cases`."""
    rows = []
    for numbers, clause in clauses.items():
        tests = [link(name) for name in clause.tests.split()]
        for number in numbers.split(", "):
            tests += cases.pop(number, [])
        if bool(tests) == bool(clause.reason):
            raise RuntimeError(f"{numbers} needs either a test or a reason")
        rows.append((numbers, clause.asks, "<br>".join(tests) or f"No test: {clause.reason}"))
    return markdown_table(("clause", "asks", "tests"), rows)


def link(name: str) -> str:
    """Return a link to the scenario or the test function of this name."""
    if name.startswith("test_"):
        paths = [path for path in ROOT.glob("tests/**/test_*.py") if f"def {name}(" in path.read_text(encoding="utf-8")]
    else:
        paths = [path for folder in _FOLDERS for path in (ROOT / folder).glob(f"{name}.yaml")]
    if len(paths) != 1:
        raise RuntimeError(f"{len(paths)} files have {name}")
    return f"[{name.removeprefix('test_')}](../../{paths[0].relative_to(ROOT).as_posix()})"
