"""A small reference interlocking for the boundary area, and simulated time to run it in. A test aid.

`scenario` and `plan` are the scenario's format, and `loading` reads it. `interlocking` is the model of one station,
which `commands` acts on and `report` puts into the link's terms. `world` runs link cores in simulated time, and
`simulation` puts a model behind each. `runner` plays a scenario's steps, `explorer` tries random ones, and `live` plays
one station in real time. `conditions` is what every signal checks, and `annex_a.yaml` what `circuit` and `auxiliary`
follow at a block, a hump or a depot. `invariants` judges the model without using its rules.
"""
