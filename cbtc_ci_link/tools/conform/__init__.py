"""The conformance tester: plays a station against its real neighbour, and judges the neighbour by its traffic alone.

`tester` runs the `cases`, which are written in the steps of `trial`. `player` makes the frames, with the `faults` that
a case asks for. Only `driver` has I/O and a clock. All else takes `now` and bytes, so the cases also run in
simulated time.
"""
