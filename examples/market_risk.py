"""How often do two banks crash together, and would a Gaussian model have seen it?

The returns are simulated, in percent, from a Student t with 4 degrees of freedom. Needs the `fit` extra.
"""

import numpy as np

from copulastream import CopulaSummary

rng = np.random.default_rng(0)
banks = CopulaSummary(columns=("north", "south"))
for _ in range(10):
    calm = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], size=100_000)
    returns = calm / np.sqrt(rng.chisquare(4, size=(100_000, 1)) / 4)
    banks.update(returns[:, 0], returns[:, 1])

print("1% value at risk of south:", banks.quantile("south", 0.01))
print("The same when north is past its own (CoVaR):", banks.quantile("south", 0.01, given="north <= q(0.01)"))
print("South crashes, given a 1-in-1000 crash of north:", banks.tail_dependence(0.001, corner="lower"))

fits = banks.fit(families=["student", "gaussian"])
for fit in fits:
    joint = fit.to_pyvinecopulib().cdf(np.array([[0.001, 0.001]]))[0]
    print(f"The same in the fitted {fit.family} copula: {joint / 0.001:.4f} (BIC {fit.bic:,.0f})")
