"""The fault campaign: two stations, four systems and eight paths, driven from a seed in simulated time."""
