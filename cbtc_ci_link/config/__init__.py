"""The station file: read, validate, compare, mirror."""
