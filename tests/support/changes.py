"""Streams of five columns in which one known thing has changed, or nothing has."""

import numpy as np
from scipy import signal, stats

from copulastream import TableSummary

COLUMNS = tuple("abcde")
TAU = 1 / 3
START = 1_700_006_400


def draw(rng, rows, *, tau=TAU, freedom=None, growth=1.0, memory=0.0):
    """Rows whose pairs all have a tau of 1/3, but for (a, b), which has `tau`.

    With `freedom` the copula is Student's, and otherwise Gaussian. Column c is multiplied by `growth`, and
    `memory` is the correlation of each row with the one before. Column d is skewed, and e has whole numbers.
    """
    correlation = np.full((5, 5), np.sin(np.pi / 2 * TAU))
    correlation[0, 1] = correlation[1, 0] = np.sin(np.pi / 2 * tau)
    np.fill_diagonal(correlation, 1)
    z = np.linalg.cholesky(correlation) @ rng.standard_normal((5, rows + 1))
    z, _ = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], z[:, 1:], zi=memory * z[:, :1])
    if freedom:
        z = stats.norm.ppf(stats.t.cdf(z / np.sqrt(rng.chisquare(freedom, rows) / freedom), freedom))
    return np.array([z[0], z[1], growth * z[2], np.exp(z[3]), np.round(4 * z[4])])


def summarize(values, windows=0, first=0, **settings):
    """A table of all ten pairs. With `windows`, its rows fill so many hours, from the hour `first` on."""
    rows = dict(zip(COLUMNS, values, strict=True))
    if windows:
        rows["at"] = START + 3600 * (first + np.arange(values.shape[1]) * windows // values.shape[1])
        settings |= {"time": "at", "window": "1h"}
    table = TableSummary(COLUMNS, pairs="all", **settings)
    table.update(rows)
    return table


def unchanged(rng, rows):
    return summarize(draw(rng, rows)).drift(summarize(draw(rng, rows)))


def autocorrelated(rng, memory, rows=1000, windows=1, **options):
    """One stream of 30 windows as the baseline, and its next `windows`. Each has so many `rows`."""
    values = draw(rng, (30 + windows) * rows, memory=memory)
    now = summarize(values[:, 30 * rows :], windows, 30)
    return now.drift(summarize(values[:, : 30 * rows], 30), **options)


CHANGES = {
    "a tau that moves by 0.05": ({}, {"tau": TAU + 0.05}, {"pair"}, ("a", "b")),
    "tails that vanish at the same tau": ({"freedom": 4}, {}, {"tail", "shape"}, None),
    "a column that grows by half": ({}, {"growth": 1.5}, {"margin"}, ("c",)),
}
"""How the baseline and the table are drawn, and the kinds and columns that must be reported."""


def is_caught(rng, change, rows=20_000, windows=0):
    """Whether the alarm rings and names the change. The baseline may have `windows` of `rows` each."""
    before, after, kinds, columns = CHANGES[change]
    baseline = summarize(draw(rng, rows * max(windows, 1), **before), windows)
    found = summarize(draw(rng, rows, **after), min(windows, 1), windows).drift(baseline)
    return found.alarm and any(each.kind in kinds and columns in (None, each.columns) for each in found.moved)
