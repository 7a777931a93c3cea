"""What to tell people: alarms, diagnosis, counters and status.

It is given the kernel's observations and the settings. It never sees the kernel or a device's value, so no mistake
here can change one. No I/O and no clock.
"""
