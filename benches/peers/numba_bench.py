"""A hand-written Numba bootstrap filter: what plain compiled scalar loops achieve."""

import math

import numba
import numpy as np

import common
from common import MU, RHO, SIGMA, Array


def bootstrap_filter(rng: np.random.Generator, y: Array, n: int) -> float:
    x = MU + SIGMA / math.sqrt(1 - RHO**2) * rng.standard_normal(n)
    spare, log_density, weights = np.empty(n), np.empty(n), np.ones(n)
    total = squares = float(n)
    log_evidence = -0.5 * len(y) * math.log(2 * math.pi)
    for t in range(len(y)):
        if total * total < 0.5 * n * squares:
            offset, parent, reached = rng.random(), 0, weights[0]
            for i in range(n):
                point = (i + offset) * (total / n)
                while reached < point and parent < n - 1:
                    parent += 1
                    reached += weights[parent]
                spare[i] = x[parent]
            x, spare = spare, x
            weights[:] = 1.0
            total = float(n)
        if t > 0:
            for i in range(n):
                x[i] = MU + RHO * (x[i] - MU) + SIGMA * rng.standard_normal()
        peak = -1e300
        for i in range(n):
            log_density[i] = -0.5 * (x[i] + y[t] ** 2 * math.exp(-x[i]))
            peak = max(peak, log_density[i])
        scale, total, squares = 1.0 / total, 0.0, 0.0
        for i in range(n):
            weights[i] *= scale * math.exp(log_density[i] - peak)
            total += weights[i]
            squares += weights[i] ** 2
        log_evidence += peak + math.log(total)
    return log_evidence


def main() -> None:
    args = common.parse(__doc__, ["filter"])
    y = common.load_returns(args.data, args.steps)
    compiled = numba.njit(bootstrap_filter, fastmath=True, error_model="numpy", cache=True)
    common.report_compiled(numba.__version__, args, compiled, y)


if __name__ == "__main__":
    main()
