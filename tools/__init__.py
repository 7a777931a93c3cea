"""What keeps the manual true: `python -m tools.generate`."""
