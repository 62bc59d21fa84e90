"""The time before which a stream's windows have expired: its watermark."""

from dataclasses import dataclass

from copulastream.cells.windows import NO_TIME


@dataclass(frozen=True, order=True, slots=True)
class Horizon:
    """Windows that start before `start` have expired. With the default, none has.

    Horizons compare by time, so the later of two is their `max`.
    """

    start: int = NO_TIME

    @staticmethod
    def of(start: int | None) -> "Horizon":
        """The horizon that a column or a message gives, where None means that nothing has expired."""
        return Horizon() if start is None else Horizon(start)

    @property
    def stated(self) -> int | None:
        """The horizon as a column or a message gives it."""
        return None if self.start == NO_TIME else self.start

    def expired(self, window: int) -> bool:
        """Whether the window with this start has expired. The cell of rows without a time never does."""
        return NO_TIME < window < self.start
