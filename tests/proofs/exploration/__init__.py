"""Exhaustive exploration of the real kernel: every order of events up to a bound, with equal states merged."""
