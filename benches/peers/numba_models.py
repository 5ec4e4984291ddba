"""Hand-written Numba bootstrap filters for radar tracking and for an epidemic."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

import common
from common import Array

compiled = numba.njit(fastmath=True, error_model="numpy", cache=True)


@compiled
def resample(
    rng: np.random.Generator, weights: Array, x: NDArray[np.generic], spare: NDArray[np.generic]
) -> None:
    """Systematic resampling of the rows of x into spare, for weights that add up to one."""
    n = len(weights)
    offset, parent, reached = rng.random(), 0, weights[0]
    for i in range(n):
        while reached < (i + offset) / n and parent < n - 1:
            parent += 1
            reached += weights[parent]
        for j in range(x.shape[1]):
            spare[i, j] = x[parent, j]
    weights[:] = 1.0 / n


@compiled
def reweigh(weights: Array, log_density: Array) -> tuple[float, bool]:
    """Returns the step's log evidence, and whether the next step should resample."""
    peak, total, squares = log_density.max(), 0.0, 0.0
    for i in range(len(weights)):
        weights[i] *= math.exp(log_density[i] - peak)
        total += weights[i]
        squares += weights[i] ** 2
    weights *= 1.0 / total
    return peak + math.log(total), total * total < 0.5 * len(weights) * squares


@compiled
def radar(rng: np.random.Generator, y: Array, n: int) -> float:
    x, spare = np.empty((n, 4)), np.empty((n, 4))
    weights, log_density = np.full(n, 1.0 / n), np.empty(n)
    log_evidence, is_due = -len(y) * math.log(2 * math.pi * 10.0 * 0.02), False
    for t in range(len(y)):
        if is_due:
            resample(rng, weights, x, spare)
            x, spare = spare, x
        for i in range(n):
            for axis in (0, 2):
                first, second = rng.standard_normal(), rng.standard_normal()
                if t == 0:
                    x[i, axis] = (-500.0 if axis == 0 else 0.0) + 30.0 * first
                    x[i, axis + 1] = 3.0 * second
                else:
                    x[i, axis] += x[i, axis + 1] + 0.5 / math.sqrt(3.0) * first
                    x[i, axis + 1] += 0.5 * (math.sqrt(0.75) * first + 0.5 * second)
            distance = y[t, 0] - math.sqrt(x[i, 0] ** 2 + x[i, 2] ** 2)
            turn = y[t, 1] - math.atan2(x[i, 2], x[i, 0])
            turn -= 2 * math.pi * np.rint(turn / (2 * math.pi))
            log_density[i] = -0.5 * ((distance / 10.0) ** 2 + (turn / 0.02) ** 2)
        gain, is_due = reweigh(weights, log_density)
        log_evidence += gain
    return log_evidence


@compiled
def epidemic(rng: np.random.Generator, y: Array, n: int) -> float:
    x, spare = np.empty((n, 2), np.int64), np.empty((n, 2), np.int64)
    x[:, 0], x[:, 1] = 758, 5
    weights, log_density = np.full(n, 1.0 / n), np.empty(n)
    log_evidence, is_due = 0.0, False
    recovery, contact, size = 0.047, 0.18 / 763, 20.0
    for count in y[:, 0]:
        if is_due:
            resample(rng, weights, x, spare)
            x, spare = spare, x
        for i in range(n):
            susceptible, infected = x[i, 0], x[i, 1]
            for _ in range(10):
                if infected == 0:
                    break
                offspring = contact * susceptible
                growth = 1.0 + offspring * (0.5 + (offspring + recovery) / 6.0)
                hazard = recovery * growth
                share = 1.0 - 0.5 * hazard + hazard * hazard * (1.0 / 6.0 - hazard / 24.0)
                exposure = contact * infected * growth * share
                caught = rng.binomial(susceptible, 1.0 - math.exp(-exposure))
                susceptible -= caught
                infected += caught - rng.binomial(infected, 1.0 - math.exp(-hazard))
            x[i, 0], x[i, 1] = susceptible, infected
            mean = infected + 0.1
            log_density[i] = count * math.log(mean) - (count + size) * math.log(mean + size)
        gain, is_due = reweigh(weights, log_density)
        ways = math.lgamma(count + size) - math.lgamma(size) - math.lgamma(count + 1.0)
        log_evidence += gain + ways + size * math.log(size)
    return log_evidence


def main() -> None:
    args = common.parse(__doc__, ["radar", "epidemic"])
    y = np.loadtxt(args.data, delimiter=",", skiprows=1)[: args.steps, 1:].copy()
    method = radar if args.workload == "radar" else epidemic
    common.report_compiled(numba.__version__, args, method, y)


if __name__ == "__main__":
    main()
