"""A scenario's outcome as a JUnit report."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.tools.simulator.runner import Outcome


def junit(title: str, outcome: Outcome) -> bytes:
    root = Element("testsuites")
    counts = {"tests": str(len(outcome.checks)), "failures": str(len(outcome.failures)), "errors": "0"}
    suite = SubElement(root, "testsuite", counts, name=title)
    for check in outcome.checks:
        case = SubElement(suite, "testcase", classname=title, name=printable(check.text), line=str(check.line))
        if check.failure:
            SubElement(case, "failure", message=printable(check.failure))
    indent(root)
    report: bytes = tostring(root, "utf-8", xml_declaration=True)
    return report + b"\n"
