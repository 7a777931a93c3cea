"""The station file: read, validate, compare, mirror."""

ANY_CARD = "any"
"""In `station.interfaces`: the network is not held to a card."""
