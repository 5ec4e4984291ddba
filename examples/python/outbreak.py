"""From a CSV file to a fitted model and a forecast: influenza in a boarding school.

Run it with the folder for its results: python examples/python/outbreak.py results
"""

import sys
from pathlib import Path

import pandas as pd

import smc

EXAMPLES = Path(__file__).parents[1]


def main(folder: Path) -> None:
    cases = pd.read_csv(EXAMPLES / "data/outbreak.csv")
    model = smc.Model.from_file(EXAMPLES / "models/sir.smc")

    fit = smc.fit(model, cases, seed=1, out=folder / "fit")
    print(fit.parameters[["parameter", "mean", "q05", "q95", "rhat"]])

    closure = {"closed": "beta = 0.5 * beta"}
    ahead = smc.forecast(model, cases, horizon=7, posterior=fit, scenario=closure, seed=1)
    print(ahead.observations)
    ahead.save(folder / "forecast")
    ahead.plot("cases").savefig(folder / "forecast.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results"))
