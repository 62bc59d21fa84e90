"""Schweizer and Wolff's σ = 12 ∬ |C(u, v) − uv| du dv, with certified bounds.

Write D = C − uv. Each partial derivative of C is in [0, 1], so ∂D/∂u is in [−v, 1 − v], and D changes by
at most the distance moved along an axis. Cut the square into equal tiles of side h, and bound D at their
centres. A point of a tile is on average h/4 from its centre along each axis, and at most h/2. That gives
two pairs of bounds on the integral, of which the tighter ones are taken:

- The mean of |D| over a tile is within h/2 of |D| at its centre.
- |D| = D + 2 max(−D, 0), and 12 ∬ D is the numerator of Spearman's rho, whose bounds are far tighter than
  those of C. So where D is known to be positive, which it is nearly everywhere under a strong positive
  dependence, nothing is added to their doubt. The same holds with the signs reversed.
"""

import numpy as np

from copulastream.keys import Floats
from copulastream.queries.concordance import Bracket
from copulastream.queries.copula import CopulaBounds
from copulastream.queries.model import Model

_ROUNDING = 2.0**-36
_LINES_AT_ONCE = 64


def schweizer_wolff(model: Model, bounds: CopulaBounds, rho: tuple[float, float], steps: int) -> Bracket:
    """σ on a grid of `steps` tiles a side. `rho` bounds 12 ∬ D."""
    centres, side = (np.arange(steps) + 0.5) / steps, 1 / steps
    blocks = np.array_split(centres[:, None], -(-steps // _LINES_AT_ONCE))
    found = [(model.cdf(u, centres), *bounds(u, centres)) - u * centres for u in blocks]
    likely, least, most = np.concatenate(found, axis=1)

    lower = 12 * np.mean(np.maximum(np.maximum(least, -most) - side / 2, 0))
    upper = 12 * np.mean(np.maximum(-least, most) + side / 2)
    for (rho_least, rho_most), low, high in ((rho, least, most), ((-rho[1], -rho[0]), -most, -least)):
        # A tile adds nothing if D is at least h at its centre. If not, D can fall by h/2 on average.
        against = np.where(low >= side, 0, np.maximum(-low, 0) + side / 2)
        lower = max(lower, rho_least + 24 * np.mean(np.maximum(-high - side / 2, 0)))
        upper = min(upper, rho_most + 24 * np.mean(against))
    lower, upper = float(max(lower - _ROUNDING, 0)), float(min(upper + _ROUNDING, 1))
    return min(max(_size(np.clip(likely, least, most)), lower), upper), lower, upper


def _size(differences: Floats) -> float:
    return 12 * float(np.mean(np.abs(differences)))
