"""The monitor: a process of its own that reads status sockets, and serves a page, an alarm history and metrics.

`polling` asks the daemons, and `symptoms` lists all that is wrong in their answers. `history` notes when each symptom
began and ended, and `keeper` saves that, with the changes that `following` reads from the daemons. `causes` groups the
symptoms by root cause, and `advice` has the words for each.
`view` makes the page from them, with `diagram`, `tables` and `history_view`. `server` serves the page and `metrics`.
"""
