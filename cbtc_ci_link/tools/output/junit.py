"""JUnit XML, the report of test results that CI servers read. The simulator and the conformance tester write it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cbtc_ci_link.text.formats import printable

JunitStatus = Literal["passed", "failure", "error", "skipped"]
"""All but the first are names of JUnit's elements."""


@dataclass(frozen=True)
class JunitCase:
    """One test in a report."""

    classname: str
    name: str
    status: JunitStatus = "passed"
    message: str = ""
    """Why it did not pass."""
    output: str | None = None
    seconds: float | None = None
    line: int | None = None
    """Where the test stands in its file."""


def junit_report(name: str, cases: Sequence[JunitCase], seconds: float | None = None) -> bytes:
    """Build a report with one suite. Characters that XML cannot hold are escaped in every text."""
    counts = Counter(case.status for case in cases)
    root = Element("testsuites")
    suite = SubElement(root, "testsuite")
    suite.set("tests", str(len(cases)))
    suite.set("failures", str(counts["failure"]))
    suite.set("errors", str(counts["error"]))
    if counts["skipped"] or seconds is not None:
        suite.set("skipped", str(counts["skipped"]))
    if seconds is not None:
        suite.set("time", str(round(seconds, 3)))
    suite.set("name", printable(name))
    for case in cases:
        suite.append(_case_element(case))
    indent(root)
    report: bytes = tostring(root, "utf-8", xml_declaration=True)
    return report + b"\n"


def _case_element(case: JunitCase) -> Element:
    element = Element("testcase", classname=printable(case.classname), name=printable(case.name))
    if case.seconds is not None:
        element.set("time", str(round(case.seconds, 3)))
    if case.line is not None:
        element.set("line", str(case.line))
    if case.status != "passed":
        SubElement(element, case.status, message=printable(case.message))
    if case.output is not None:
        SubElement(element, "system-out").text = printable(case.output)
    return element
