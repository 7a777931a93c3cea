"""The monitor: a process of its own that reads status sockets, and serves a page, an alarm history and metrics."""
