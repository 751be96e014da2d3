"""How long to wait before the next attempt."""

from .._errors import SettingError, Unreachable

# Anyone on the way can write `Retry-After`, so it cannot keep an agent away for longer.
_LONGEST_ASKED = 600


class Backoff:
    def __init__(self, first: float, longest: float) -> None:
        if not 0 < first <= longest <= 86_400:
            raise SettingError("backoff must be two rising numbers of seconds, such as (1, 20)")
        self._first = self._ceiling = first
        self._longest = longest

    def after(self, failure: Unreachable, chance: float) -> float:
        """`chance` is random in [0, 1), so that a fleet does not come back all at once."""
        asked = min(failure.retry_after, _LONGEST_ASKED)
        ceiling, self._ceiling = self._ceiling, min(self._ceiling * 2, self._longest)
        if failure.verdict == "retry":
            return asked + chance * ceiling
        return max(asked, self._longest / 2) + chance * self._longest

    def connection_lasted(self, seconds: float) -> None:
        """A connection that opens and soon dies is no sign that the trouble is over."""
        if seconds >= self._longest:
            self._ceiling = self._first
