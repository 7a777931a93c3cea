"""What keeps the manual true: `python -m scripts.generate`."""
