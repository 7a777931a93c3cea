"""The first step of reading a sheet: from a file's bytes to its cells. It starts in `detect.py`."""
