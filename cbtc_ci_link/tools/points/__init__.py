"""The point-by-point test (对点): every value of every field, seen at the other end under the right name.

`plan` lists a link's points. `connection` sends them through a running daemon, once `guards` has found it free. With a
person at each end, `dialogue` asks about each point. With `--far`, `unattended` sends many at once, as `patterns`, and
`far` reads what arrives. Either way the results go into `progress` as they come, and `record` is made of that.
"""


class PointTestError(Exception):
    """The test cannot begin, or cannot go on."""


class ProviderReplaced(PointTestError):
    """Another client has taken the provider's place, so it decides what the daemon sends now."""


class WrongInput(PointTestError):
    """The test fails because of something that the user named: a file, or the far end."""
