"""How a command fails without a traceback."""


class Failure(Exception):
    status = 1


class WrongCall(Failure):
    status = 2
