"""A small reference interlocking for the boundary area, and simulated time to run it in. A test aid."""
