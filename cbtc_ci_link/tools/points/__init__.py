"""The point-by-point test (对点): every value of every field, seen at the other end under the right name."""


class Stopped(Exception):
    """The test cannot begin, or cannot go on."""


class GaveWay(Stopped):
    """Another client has taken the provider's place, so it decides what the daemon sends now."""


class WrongInput(Stopped):
    """Because of something that the user named: a file, or the far end."""
