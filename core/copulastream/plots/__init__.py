"""Pictures of summaries. They need the `plot` extra.

Each function returns a Matplotlib figure, which a notebook shows by itself. With `ax=`, it draws on
axes of yours instead, and returns their figure.
"""

from copulastream.plots.extremes import chi, fit, tails
from copulastream.plots.pair import density, isolines, quantiles
from copulastream.plots.table import groups, matrices

__all__ = ["chi", "density", "fit", "groups", "isolines", "matrices", "quantiles", "tails"]
