"""Tools for traffic on disk: the recorder, the decoder, the dissector, and the interface table."""
