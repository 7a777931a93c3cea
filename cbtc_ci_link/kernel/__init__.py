"""What decides a value: the safety layer (`rssp`), the messages (`messages`) and the link (`link`).

The kernel has no I/O, no clock and no words for people. The time is an argument, `now`, in seconds of a clock that runs
on through a suspend. A method that changes something returns events, and one that answers a question changes nothing.
Clause numbers are those of the CTCS-2 standard. Begin with `link.system`.
"""
