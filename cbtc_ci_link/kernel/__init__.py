"""What decides a value: the safety layer, the messages and the link. No I/O, no clock and no words."""
