"""The monitor: a process of its own that reads status sockets, and serves a live page, a history and metrics.

`polling` asks the daemons, and `symptoms` lists all that is wrong in their answers. `history` notes when each symptom
began and ended, and `keeper` saves that, with the changes that `following` reads from the daemons. `causes` groups the
symptoms by root cause, and `advice` has the words for each.

`view` makes the live page from them, with `diagram`, `tables`, `recent` and `history_view`. `playback` makes the
history's page. `server` serves both and `metrics`, with `playback_routes` and `serving`.
"""
