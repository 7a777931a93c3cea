"""Every clause of both interface standards, in our own few words, and the page that lists their tests."""

import contextlib
import io
from collections import defaultdict
from math import inf
from pathlib import Path

import pytest

from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2, Profile
from cbtc_ci_link.text.formats import markdown_table
from cbtc_ci_link.tools.conform.cases import CASES
from scripts.model_clauses import link

_OUTSIDE = "the network's job"
_WORDS = "it gives scope, references or terms, and asks nothing"

Clauses = dict[str, str | tuple[str, str]]
"""What each asks; with what stands in for the daemon's tests, where that is not for this daemon to do."""


def _no_test(reason: str) -> str:
    return f"No test: {reason}"


def _in_the_model(scenario: str) -> str:
    return f"The interlocking's job, tested in the simulator: {link(scenario)}"


def _messages(profile: Profile, numbered: tuple[str, ...] = ()) -> Clauses:
    return {t.clause + ".1" * (t.clause in numbered): f"The layout of `{t.kind}` ({t.chinese})" for t in profile.types}


_CTCS2: Clauses = {
    "1, 2, 3, 4": ("Scope, references, terms and abbreviations", _no_test(_WORDS)),
    "5.1": "The two interlockings exchange their boundary state over this interface",
    "5.2": "Two networks and a safety protocol, with no harm to the interlocking's safety",
    "6.1.1": "Two equal, independent channels on a dedicated safety network",
    "6.1.2": ("The recommended topology", _no_test(_OUTSIDE)),
    "6.2": "IPv4, UDP and RSSP-I below the application",
    "6.3.1": "Each system sends the same to both far systems on both networks",
    "6.3.2": "A standby's data only shows that its channel lives",
    "6.3.3": "A fixed cycle of 250 to 500 ms",
    "6.3.4": "Ports from 1024",
    "6.3.5": "Application data is big-endian",
    "7.1": "A cycle's messages travel in one general packet",
    "7.2.1": "One packet a cycle, of at most 1000 bytes, with the header of table 1",
    "7.2.2": "The range of sequences, and that they measure time",
    "7.2.3": "0xFFFFFFFF as the echo while nothing is received",
    "7.2.4": "Such a packet keeps the connection, and its data is not used",
    "7.2.5": "The safe side when packets come too far apart",
    "7.2.6": "The framing of a message",
    "7.3.1": "The message types",
    "7.3.2": "A type that is not in use is not sent",
    **_messages(CTCS2, ("7.4.2", "7.4.3", "7.4.9", "7.4.10", "7.4.14")),
    "7.4.2.2": (
        "Occupancy from several sources is merged first",
        _no_test("the interlocking's job: only it has the sources"),
    ),
    "7.4.2.3": (
        "Up and down are as the CBTC side defines them",
        _no_test("the interlocking's job: the daemon passes the word on"),
    ),
    "7.4.2.4": ("When a link section has a direction", _in_the_model("a2-link-section")),
    "7.4.2.5": "A fault-locked section is sent as locked",
    "7.4.3.2": "The codes of the aspects",
    "7.4.3.3": "An illegal aspect reads as a failed lamp",
    "7.4.3.4": "A valid overlap has all its sections locked",
    "7.4.9.2": ("When a route is reported", _in_the_model("a4-back-to-back")),
    "7.4.10.2": ("An overlap is asked for until it is locked", _in_the_model("yard-link")),
    "7.4.10.3": ("Its release is asked for until it is unlocked", _in_the_model("camet-overlap")),
    "7.4.10.4": ("A release is believed without condition", _in_the_model("camet-overlap")),
    "7.4.14.2": ("A light request lights the neighbour's signal", _in_the_model("a3-dark-signals")),
    "8.1": "The other channel's data is used when one fails",
    "8.2": "One good packet restores a channel",
    "8.3": "One bad message fails the whole packet",
    "8.4": "Good means whole, and passed by both RSSP-I and the packet's checks",
    "8.5": "TTimeOut is a setting, at most 6 s, and the same at both ends",
    "8.6": "A channel is down after TTimeOut",
    "8.7": "The safe side when both channels to the main are down",
    "8.8": "An alarm when only the standby has lost the neighbour",
    "A.1": ("The kinds of boundary", _no_test("it is informative, and introduces the examples")),
    "A.2": ("Example: a link section", _in_the_model("a2-link-section")),
    "A.3": ("Example: signals that are normally dark", _in_the_model("a3-dark-signals")),
    "A.4": ("Example: signals back to back", _in_the_model("a4-back-to-back")),
    "A.5": ("Example: a boundary on the open line", _in_the_model("a5-open-line")),
}
_CAMET: Clauses = {
    "1, 2, 3": ("Scope, references, terms and abbreviations", _no_test(_WORDS)),
    "4": ("A project may extend the content", _no_test("the project's choice; `city_data` and `vendor_data` carry it")),
    "5.1.1": "Two networks, either of which may fail without effect",
    "5.2.1": (
        "Safety and communication are modules inside each system",
        _no_test("a model with nothing to observe on the link"),
    ),
    "5.2.2": "Cyclic sending, big-endian",
    "5.2.3": "IPv4, UDP and RSSP-I, with copies filtered out and frames longer than RSSP-I's own limit",
    "5.3.1": "Each side sends its own devices and receives the other's",
    "5.3.1.1": "A cycle's messages travel in one general packet",
    "5.3.1.2": "The packet's size, header, versions, sequences and messages",
    "5.3.1.3.1": "A packet with an illegal or missing part is not used, and raises an alarm",
    "5.3.1.3.2": "Timeout, delay, the safe side and recovery",
    "5.3.2": "The message types",
    **_messages(CAMET),
    "5.4.2, notes": ("How physical locks follow from logical ones", _in_the_model("camet-overlap")),
    "5.4.3, note": "Physical and logical sections are sent together; `check` warns if they are not",
    "5.4.4, notes": ("When overlaps are asked for and released", _in_the_model("camet-overlap")),
    "5.4.7, note": ("When the cross-check drops", _in_the_model("power-on")),
}
_STANDARDS = {
    "ctcs2": ("CTCS-2 to CBTC (CTCS-2 与 CBTC 互联互通的联锁间通信接口技术条件)", _CTCS2, CTCS2),
    "camet": ("T/CAMET 04011.5-2018", _CAMET, CAMET),
}
_INTRODUCTION = """# Clauses and their tests

Made by `make docs`. "Tests" are those of this daemon, by their `clause` markers. "`conform`" lists the cases by which
[`conform`](../guide/conformance.md) judges a neighbour; a `by_hand` case is a step for a person.
Each clause of the four standards has its tests here, or the reason why it has none.
"""


def conform_cases(key: str) -> dict[str, list[str]]:
    """The cases of each clause. One that names the chapter of the messages looks at each message that has devices."""
    _, clauses, profile = _STANDARDS[key]
    layouts = [t.clause if t.clause in clauses else f"{t.clause}.1" for t in profile.types if not t.opaque]
    chapter, cases = profile.types[0].clause.rpartition(".")[0], defaultdict(list)
    for case in CASES:
        for clause in case.clauses(profile):
            if clause not in (chapter, *clauses):
                raise RuntimeError(f"{case.name} names the unknown clause {key} {clause}")
            for number in layouts if clause == chapter else [clause]:
                cases[number].append(case.name)
    return cases


class _Collector:
    def __init__(self) -> None:
        self.tests: dict[str, set[str]] = defaultdict(set)

    def pytest_itemcollected(self, item: pytest.Function) -> None:
        for marker in item.iter_markers("clause"):
            for clause in marker.args:
                self.tests[clause].add(
                    f"[{item.originalname.removeprefix('test_')}](../../{item.nodeid.partition('::')[0]})"
                )


def _order(number: str) -> list[float]:
    """An annex comes after all chapters."""
    return [inf if part == "A" else int(part) for part in number.partition(",")[0].split(".")]


def page(root: Path) -> str:
    collector = _Collector()
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if pytest.main(["--collect-only", "-q", f"--rootdir={root}", str(root / "tests")], plugins=[collector]):
            raise RuntimeError(output.getvalue())
    parts = [_INTRODUCTION]
    for key, (title, clauses, _) in _STANDARDS.items():
        rows, cases = [], conform_cases(key)
        for number in sorted(clauses, key=_order):
            asks, tests = clauses[number], "<br>".join(sorted(collector.tests.pop(f"{key} {number}", ())))
            if isinstance(asks, str) and not tests:
                raise RuntimeError(f"{key} {number} has neither a test nor a reason")
            proof = (asks, tests) if isinstance(asks, str) else asks
            rows.append((number, *proof, "<br>".join(f"`{name}`" for name in cases.get(number, ())) or "not covered"))
        parts.append(f"## {title}\n\n{markdown_table(('clause', 'asks', 'tests', '`conform`'), rows)}")
    if collector.tests:
        raise RuntimeError(f"tests name unknown clauses: {', '.join(collector.tests)}")
    return "\n".join(parts)
