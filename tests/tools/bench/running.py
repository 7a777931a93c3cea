"""A real bench in a process of its own, and stations for it to play."""

import json
import os
import subprocess
import urllib.error
import urllib.request

from tests.support.processes import COMMAND, ROOT
from tests.support.stations import write

BOUNDARY = {
    "switches": [str(number) for number in range(1, 17, 2)],
    "sections": [f"{number}DG" for number in range(1, 17, 2)] + ["IG", "IIG", "3G", "4G", "CLG", "XJG"],
    "signals": [{"name": "S1", "overlap_sections": ["1DG"]}, *(f"S{number}" for number in range(2, 9))],
    "power_on_locks": ["SD"],
    "routes": [f"S{number}-X" for number in range(1, 7)],
    "shunt_signals": ["D1", "D3", "D5"],
    "yard_links": ["S3", "S4"],
    "obstacles": ["YW1", "YW2"],
}
"""44 devices."""


class RunningBench:
    def __init__(self, directory, data, *flags, command=COMMAND):
        self.file = write(directory / "station.yaml", data)
        self.folder = directory / f"bench-{self.file.stem}"
        self.process = subprocess.Popen(
            [*command, "bench", self.file, "--out-of-service", "--no-browser", *flags],
            cwd=directory,
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        self.url = self.process.stdout.readline().strip()
        assert self.url, self.process.stderr.read()
        self.origin, _, self.token = self.url.partition("/?token=")

    def request(self, method, path, body=None, headers=None):
        """The status and the body. A header that is given as None is left out."""
        headers = {"Authorization": f"Bearer {self.token}"} | (headers or {})
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        request = urllib.request.Request(
            self.origin + path, data, {key: value for key, value in headers.items() if value}, method=method
        )
        try:
            response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=20)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            is_json = response.headers.get_content_type() == "application/json"
            return response.status, json.load(response) if is_json else response.read()

    def state(self):
        return self.request("GET", "/api/state")[1]

    def patch(self, **change):
        status, answer = self.request("PATCH", "/api/state", change)
        assert status == 200, answer
        return answer

    def stop(self):
        """Returns what it wrote on standard error."""
        if self.process.stderr.closed:
            return ""
        self.process.terminate()
        return self.process.communicate(timeout=20)[1]
