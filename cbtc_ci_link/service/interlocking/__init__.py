"""The daemon's side of the interlocking (联锁): snapshots come in here, and the neighbours' state goes out.

There are three kinds of provider: `socket`, `file`, and a plug-in, which `plugin_runner` runs. Each is a
`snapshot.SnapshotSource`, and hands what it gets to the daemon's engine.
"""
