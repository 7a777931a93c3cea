"""What to tell people: alarms, diagnosis, counters and status.

It is given the kernel's observations and the settings. It never sees the kernel or a device's value, so no mistake
here can change one. No I/O and no clock.

`system_health` takes each observation, and hands it to `link_health` or `twin_health`. They raise `alarms` and leave
`notices` for the log. `diagnosis` says why a link's frames fail, as `findings`, which `sentences` puts into words.
`status` is the model of what a daemon says of all this, and `event_text` words the log for its readers.
"""
