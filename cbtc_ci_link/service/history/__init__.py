"""The history (历史记录): every change of a station, kept in SQLite.

A daemon tells what happens to its system in `reports`. `station` makes one account of those of the main and the
standby, and `journal` makes rows of it. `writer` puts them into `volumes`, and `reader` answers questions from those.
`records` has the answers' types, and `words` their text. All of it works on Windows too.
"""
