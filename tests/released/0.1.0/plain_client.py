"""A client of the provider socket that knows the five keys of a line, and `error`. Its argument is the socket."""

import json
import socket
import sys
import time

with socket.socket(socket.AF_UNIX) as connection:
    while connection.connect_ex(sys.argv[1]):
        time.sleep(0.1)
    for line in map(json.loads, connection.makefile("rb")):
        if "error" in line:
            sys.exit(line["error"])
        assert (line["neighbour"], type(line["cycle"])) == ("CBTC", int)
        connection.sendall(b'{"role": "main", "send": {"CBTC": {"signals": {"S4": {"aspect": "red"}}}}}\n')
        if line["state"] == "safe":
            assert line["valid_until"] is None
        elif line["receive"]["signals"]["LS1"]["aspect"] == "green":
            assert 0 < line["valid_until"] - time.monotonic() <= 3
            print("LS1 is green")
            break
