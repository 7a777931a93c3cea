"""Comparing, mirroring, editing and writing station files."""
