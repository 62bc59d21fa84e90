"""Pictures of summaries. Each function returns a Matplotlib figure, and needs the `plot` extra."""

from copulastream.plots.pair import density, quantiles, tails
from copulastream.plots.table import groups, matrices

__all__ = ["density", "groups", "matrices", "quantiles", "tails"]
