"""The shipped alert rules, evaluated by promtool."""

import json
import re
import subprocess

from tests.support.shared import ROOT
from tests.support.stations import write
from tests.support.tools import tool

RULES = ROOT / "config/prometheus/alerts.yaml"


def firing(situations, directory):
    """For each situation's samples, the alerts that fire if they stay so for two minutes, each with its severity.

    promtool is told to expect none, and names what it gets. Each situation is a station and a host of its own.
    """
    series = []
    for number, samples in enumerate(situations.values()):
        for sample in samples:
            labels = sample.labels | {"instance": f"host{number}"}
            if "station" in labels:
                labels["station"] = f"host{number}"
            listed = ",".join(f"{name}={json.dumps(value)}" for name, value in labels.items())
            series.append({"series": f"{sample.name}{{{listed}}}", "values": f"{sample.value}x2"})
    query = {"expr": 'ALERTS{alertstate="firing"}', "eval_time": "2m"}
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [query]}
    path = write(directory / "test.yaml", {"rule_files": [str(RULES)], "tests": [test]})
    result = subprocess.run([tool("promtool"), "test", "rules", path], capture_output=True, text=True)

    names = list(situations)
    fired = {name: {} for name in names}
    pattern = r'alertname="(\w+)".*?(?:instance|station)="host(\d+)"'
    for alert in (result.stdout + result.stderr).split('{__name__="ALERTS"')[1:]:
        name, number = re.search(pattern, alert).groups()
        fired[names[int(number)]][name] = re.search(r'severity="(\w+)"', alert)[1]
    assert bool(result.returncode) == any(fired.values()), result.stderr
    return fired
