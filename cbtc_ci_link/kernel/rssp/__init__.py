"""RSSP-I (TB/T 3528.1), the safety layer: frames, codes, timestamps and alignment. No I/O, no clock."""
