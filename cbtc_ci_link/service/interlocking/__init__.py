"""The daemon's side of the interlocking: snapshots, the provider socket and plug-ins."""
