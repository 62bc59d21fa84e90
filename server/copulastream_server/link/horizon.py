"""The time before which a stream's windows have expired: its watermark."""

from dataclasses import dataclass

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import Spec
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

    def keeping(self, rolled: Rolled, spec: Spec) -> "Horizon":
        """This horizon, or an earlier one if that is needed to keep a rolled-up window whole."""
        if spec.windows is None or self.start == NO_TIME:
            return self
        return Horizon(rolled.around(spec.windows, self.start).start)

    def clear_of(self, rolled: Rolled, spec: Spec) -> "Horizon":
        """This horizon or, if it has already cut a window that is now rolled up, the end of that window.

        What is left of such a window must not pass for the whole of it.
        """
        if spec.windows is None or not NO_TIME < self.start < rolled.end:
            return self
        start, end = rolled.around(spec.windows, self.start)
        return self if start == self.start else Horizon(end)
