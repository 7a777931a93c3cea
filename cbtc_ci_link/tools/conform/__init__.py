"""The conformance tester: plays a station against its real neighbour, and judges the neighbour by its traffic alone.

Only `wire` has I/O and a clock. All else takes `now` and bytes, so the same cases run in simulated time.
"""
