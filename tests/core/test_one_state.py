"""A verb answers from one state of a summary, whatever another thread adds meanwhile."""

import numpy as np
import pytest

from copulastream import CopulaStreamWarning, CopulaSummary


class Busy(CopulaSummary):
    """A summary that gains a row right after each read, which is the worst that another thread can do."""

    busy = False

    @property
    def part(self):
        part = super().part
        if self.busy:
            self.busy = False
            self.update(1000, -1000)
            self.busy = True
        return part


@pytest.mark.parametrize("hold_rows", [False, True])
@pytest.mark.parametrize(
    "ask",
    [
        lambda s: s.describe(),
        lambda s: s.mean("y"),
        lambda s: s.rank("x", 500),
        lambda s: s.tail_dependence(0.1, confidence=0.9),
        lambda s: s.return_period("x > 25"),
        lambda s: s.weighted_sum({"x": 1, "y": 2}).quantile(0.01),
    ],
)
def test_an_answer_is_that_of_the_state_in_which_it_began(ask, hold_rows):
    quiet, busy = CopulaSummary(hold_rows=hold_rows), Busy(hold_rows=hold_rows)
    for summary in (quiet, busy):
        summary.update(np.arange(30), np.arange(30) % 11)
    busy.busy = True
    assert repr(ask(busy)) == repr(ask(quiet))
    assert busy.n > quiet.n


def test_a_verbs_warning_names_the_line_that_asked():
    summary = CopulaSummary()
    summary.update(np.arange(30), np.arange(30))
    with pytest.warns(CopulaStreamWarning) as caught:
        summary.isoline(1)
    assert [each.filename for each in caught] == [__file__]
