"""The point-by-point test (对点): every value of every field, seen at the other end under the right name.

`plan` lists a link's points, and `scope` chooses among them. With a person at each end, `engine` decides what is sent
and asked, and `prompt` puts that into words. It has no clock, socket or terminal, so the bench's page runs it too. At a
terminal, `dialogue` runs it over a `connection` to a daemon that `guards` has found free. With `--far`, `unattended`
sends many points at once, as `patterns`, and `far` reads what arrives. Either way the results go into `progress` as
they come, and the `sitting` ends by making the `record` of that.
"""


class PointTestError(Exception):
    """The test cannot begin, or cannot go on."""


class ProviderReplaced(PointTestError):
    """Another client has taken the provider's place, so it decides what the daemon sends now."""


class WrongInput(PointTestError):
    """The test fails because of something that the user named: a file, or the far end."""


class RefusedAnswer(PointTestError):
    """An answer cannot be used. It has changed nothing, and the test can go on."""
