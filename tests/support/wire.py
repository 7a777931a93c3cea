"""One end of a stream socket, whose other end is the test."""

import json
from math import inf


class Wire:
    def __init__(self):
        self.coming = []
        """What each `recv` brings or raises, whatever size it asks for."""
        self.written = b""
        self.room = inf
        """How many more bytes `send` takes."""
        self.most_at_once = inf

    def bring(self, *lines):
        self.coming.append(b"".join(json.dumps(line).encode() + b"\n" for line in lines))

    def recv(self, size):
        chunk = self.coming.pop(0) if self.coming else BlockingIOError()
        if isinstance(chunk, OSError):
            raise chunk
        return chunk

    def send(self, data):
        if not self.room:
            raise BlockingIOError
        taken = min(self.room, self.most_at_once, len(data))
        self.room -= taken
        self.written += data[:taken]
        return taken
