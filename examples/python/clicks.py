"""Which advertisements get clicked: a week of logs in Parquet files, with thousands of categories.

It needs pandas and pyarrow, and writes the folder logs, monday.parquet and clicks.json.
"""

import numpy as np
import pandas as pd
import riskmin
from sklearn.metrics import log_loss, roc_auc_score

SITES, ADS, ROWS_IN_DAY = 2000, 300, 30_000


def made_up_day(day: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The log, and each row's true chance of a click."""
    effects, rng = np.random.default_rng(0), np.random.default_rng([1, day])
    site, ad = (SITES * rng.random(ROWS_IN_DAY) ** 3).astype(int), rng.integers(0, ADS, ROWS_IN_DAY)
    phone = rng.random(ROWS_IN_DAY) < 0.6
    margin = -3 + effects.normal(0, 0.7, SITES)[site] + effects.normal(0, 0.5, ADS)[ad]
    chance = 1 / (1 + np.exp(-margin - phone * effects.normal(0, 0.5, ADS)[ad]))
    log = {
        "impression": day * ROWS_IN_DAY + np.arange(ROWS_IN_DAY),
        "site": site,
        "ad": ad,
        "device": np.where(phone, "phone", "desktop"),
        "clicked": rng.random(ROWS_IN_DAY) < chance,
    }
    return pd.DataFrame(log), chance


def main() -> None:
    week = pd.concat(made_up_day(day)[0].assign(day=day) for day in range(7))
    week.to_parquet("logs", partition_cols=["day"], existing_data_behavior="delete_matching")
    monday, truth = made_up_day(7)
    monday.to_parquet("monday.parquet")

    model = riskmin.fit(
        "logs",
        label="clicked",
        categorical=["site", "ad"],
        ignore=["impression", "day"],
        interactions=["ad:device"],
        l2="auto",
    )
    print(model.report())
    model.save("clicks.json")

    for name, chance in ("the truth", truth), ("the model", model.predict_proba(monday)[:, 1]):
        auc, loss = roc_auc_score(monday.clicked, chance), log_loss(monday.clicked, chance)
        print(f"on Monday {name} has AUC {auc:.3f} and loss {loss:.4f}")


if __name__ == "__main__":
    main()
