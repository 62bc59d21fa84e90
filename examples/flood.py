"""How often do heavy rain and high flow coincide?

Three gauges each summarize their own simulated days, and only the summaries are merged. Most days
are dry, so rain is tied at zero.
"""

import numpy as np

from copulastream import CopulaSummary


def summarize_gauge(seed: int, days: int = 40_000) -> bytes:
    rng = np.random.default_rng(seed)
    rain = np.where(rng.random(days) < 0.3, rng.gamma(0.7, 12, days), 0)  # mm
    flow = rng.lognormal(3, 0.5, days) + rain * rng.lognormal(0.5, 0.6, days)  # m³/s
    gauge = CopulaSummary(columns=("rain", "flow"))
    gauge.update(rain, flow)
    return gauge.to_bytes()


basin = CopulaSummary.merge([CopulaSummary.from_bytes(summarize_gauge(seed)) for seed in range(3)])

both = basin.probability("rain > 40 and flow > 150")
print("Dry days:", basin.probability("rain == 0"))
print("Heavy rain or high flow:", basin.probability("rain > 40 or flow > 150"))
print("Heavy rain and high flow:", both)
print(f"That is one day in {1 / both.value:.0f}, and surely in {1 / both.upper:.0f} to {1 / both.lower:.0f}.")
print("99% flow on dry days:", basin.quantile("flow", 0.99, given="rain == 0"))
print("99% flow on wet days:", basin.quantile("flow", 0.99, given="rain > 0"))
print("Three storms to test a design with:", basin.sample(3, seed=1, given="rain > 40").round().tolist())
