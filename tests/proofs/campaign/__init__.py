"""The fault campaign: stations, their interlockings and networks, driven from a seed in simulated time."""
