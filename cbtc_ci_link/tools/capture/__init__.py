"""Reads captured traffic: the decoder behind `decode`, and the Wireshark dissector.

A capture goes through these modules in turn.

1. `pcap` reads a file's packets, `layers` finds the UDP datagram in each, and `packets` parses its frames.
2. `clock` takes out the steps of the capture's clock, and `series` merges several files. `window` says which
   time is wanted.
3. `decoder` has `senders` verify each frame, and `channels` count it, with the help of `counters`. What gives no frame
   is counted by `malformed` and `unread`.
4. With a station file, `timeline` gives each datagram to a `replay` of its link through the daemon's own core.
   `history` makes a history of that, with gaps where `series` and `blind_spots` find that nothing was captured.
5. The result is a `summary`, and `findings` says in sentences what matters in it.
"""
