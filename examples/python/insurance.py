"""A motor tariff: how often a policy claims, how much a claim costs, and so its pure premium.

It needs pandas and pyarrow, and writes policies.parquet and frequency.json.
"""

import numpy as np
import pandas as pd
import riskmin

REGIONS = {"city": 0.3, "town": 0.0, "country": -0.2}  # What each adds to the log of the rate.
COST_SHAPE = 2


def made_up_policies(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    policies = pd.DataFrame(
        {
            "region": rng.choice(list(REGIONS), rows),
            "fuel": rng.choice(["petrol", "diesel", "electric"], rows, p=[0.6, 0.3, 0.1]),
            "age": rng.integers(18, 80, rows).astype(float),
            "years": rng.uniform(0.1, 1, rows),
        }
    )
    rate = np.exp(-1.5 + policies.region.map(REGIONS) - 0.015 * policies.age)
    mean_cost = np.where(policies.fuel == "electric", 3000, 2000)
    policies["claims"] = rng.poisson(rate * policies.years)
    policies["paid"] = rng.gamma(COST_SHAPE * policies.claims, mean_cost / COST_SHAPE)
    policies.loc[rng.random(rows) < 0.02, "age"] = np.nan
    return policies


def main() -> None:
    rng = np.random.default_rng(0)
    policies, next_year = made_up_policies(200_000, rng), made_up_policies(200_000, rng)
    policies.to_parquet("policies.parquet")

    frequency = riskmin.fit(
        "policies.parquet", label="claims", exposure="years", ignore="paid", standard_errors=True
    )
    print(frequency.report())
    frequency.save("frequency.json")

    # A mean of several claims is that much more certain, so their number is its weight.
    claimed = policies[policies.claims > 0].eval("cost = paid / claims")
    severity = riskmin.fit(
        claimed, label="cost", loss="gamma", weight="claims", ignore=["paid", "years"]
    )
    print(severity.report())

    premiums = frequency.predict(next_year) * severity.predict(next_year)
    print(f"next year's premiums over its payments: {premiums.sum() / next_year.paid.sum():.3f}")


if __name__ == "__main__":
    main()
