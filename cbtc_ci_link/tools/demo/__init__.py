"""Two stations as real processes on loopback, put through their faults."""
