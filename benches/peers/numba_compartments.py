"""Hand-written Numba filters for dacca.smc, measles.smc and sir.smc of examples/models.

Each resamples at every row. What all particles share is computed once for each sub-step, and the
particles are the inner loop, so that one particle's draws do not wait for each other.
"""

import math

import numba
import numpy as np

import common
from common import Array
from numba_models import compiled, resample, reweigh

FLOOR = 1e-18


@compiled
def dacca(rng: np.random.Generator, data: Array, table: Array, n: int) -> float:
    gamma, waning, m, delta, sigma, tau, h = 20.8, 3 * 19.1, 0.06, 0.02, 3.13, 0.23, 1 / 240
    b = np.array([0.747, 6.38, -3.44, 4.23, 3.33, 4.55])
    w = np.log(np.array([0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124]))
    start = np.array([0.621, 0.378, 0.000843, 0.000972, 1.16e-7])
    times = 1891.0 + h * np.arange(20 * len(data))
    pop, growth = np.interp(times, table[0], table[1]), np.interp(times, table[0], table[2])
    log_beta, log_omega = -0.00498 * (times - 1916.08), np.zeros(len(times))
    for k in range(6):
        bump = np.interp(times, table[0], table[3 + k])
        log_beta += b[k] * bump
        log_omega += w[k] * bump
    x, spare = np.empty((n, 5)), np.empty((n, 5))
    x[:] = np.rint(pop[0] * start / start.sum())
    weights, log_density = np.full(n, 1.0 / n), np.empty(n)
    log_evidence = 0.0
    for row in range(len(data)):
        deaths, failed = np.zeros(n), np.zeros(n, np.bool_)
        for step in range(20 * row, 20 * row + 20):
            beta, omega = math.exp(log_beta[step]) / pop[step], math.exp(log_omega[step])
            spread, births = sigma / math.sqrt(h) / pop[step], growth[step] + delta * pop[step]
            for p in range(n):
                if failed[p]:
                    continue
                s, i, r1, r2, r3 = x[p, 0], x[p, 1], x[p, 2], x[p, 3], x[p, 4]
                infections = (omega + (beta + spread * rng.standard_normal()) * i) * s
                deaths[p] += h * m * i
                s += h * (births - infections - delta * s + waning * r3)
                r3 += h * (waning * r2 - (waning + delta) * r3)
                r2 += h * (waning * r1 - (waning + delta) * r2)
                r1 += h * (gamma * i - (waning + delta) * r1)
                i += h * (infections - (gamma + m + delta) * i)
                if s < 0 or i < 0:
                    s, i, failed[p] = 0.0, 0.0, True
                if r1 < 0:
                    r1, r2, failed[p] = 0.0, 0.0, True
                if r2 < 0:
                    r2, r3, failed[p] = 0.0, 0.0, True
                if r3 < 0:
                    r3, s, failed[p] = 0.0, 0.0, True
                x[p, 0], x[p, 1], x[p, 2], x[p, 3], x[p, 4] = s, i, r1, r2, r3
        for p in range(n):
            sd = tau * deaths[p] + FLOOR
            bell = math.exp(-0.5 * ((data[row, 1] - deaths[p]) / sd) ** 2)
            density = 0.0 if failed[p] else bell / (sd * math.sqrt(2 * math.pi))
            log_density[p] = math.log(density + FLOOR)
        log_evidence += reweigh(weights, log_density)[0]
        resample(rng, weights, x, spare)
        x, spare = spare, x
    return log_evidence


@compiled
def measles(rng: np.random.Generator, data: Array, table: Array, n: int) -> float:
    r0, amplitude, alpha, iota, cohort, sigma, gamma = 56.8, 0.554, 0.976, 2.9, 0.557, 28.9, 30.4
    mu, variance, rho, psi, h = 0.02, 0.0878**2, 0.488, 0.116, 1 / 365.25
    start = np.array([0.0297, 5.17e-5, 5.14e-5, 0.97])
    times = data[0, 0] + h * (np.arange(7 * len(data)) - 7)
    pop, birthrate = np.interp(times, table[0], table[1]), np.interp(times, table[0], table[2])
    leave_e, leave_i = -math.expm1(-(sigma + mu) * h), -math.expm1(-(gamma + mu) * h)
    x, spare = np.empty((n, 3), np.int64), np.empty((n, 3), np.int64)
    x[:] = np.rint(pop[0] * start[:3] / start.sum()).astype(np.int64)
    weights, log_density = np.full(n, 1.0 / n), np.empty(n)
    log_evidence = 0.0
    for row in range(len(data)):
        recoveries = np.zeros(n, np.int64)
        for step in range(7 * row, 7 * row + 7):
            season = times[step] % 1.0
            day = 365.25 * season
            in_term = 7 <= day <= 100 or 115 <= day <= 199 or 252 <= day <= 300 or 308 <= day <= 356
            school = 1 + amplitude * 0.2411 / 0.7589 if in_term else 1 - amplitude
            contact = r0 * school * leave_i / (h * h * pop[step])
            intake = cohort if abs(season - 251 / 365) < h / 2 else 0.0
            births = ((1 - cohort) * h + intake) * birthrate[step]
            for p in range(n):
                s, e, i = x[p, 0], x[p, 1], x[p, 2]
                force = contact * (i + iota) ** alpha * rng.gamma(h / variance, variance)
                out_s = rng.binomial(s, -math.expm1(-(force + mu) * h))
                out_e, out_i = rng.binomial(e, leave_e), rng.binomial(i, leave_i)
                x[p, 0] += rng.poisson(births) - out_s
                x[p, 1] += rng.binomial(out_s, force / (force + mu)) - out_e
                x[p, 2] += rng.binomial(out_e, sigma / (sigma + mu)) - out_i
                recoveries[p] += rng.binomial(out_i, gamma / (gamma + mu))
        count = data[row, 1]
        if count < 0:
            continue
        for p in range(n):
            mean = rho * recoveries[p]
            scale = math.sqrt(2 * mean * (1 - rho + psi**2 * mean)) + FLOOR
            below = math.erfc((mean - count + 0.5) / scale) if count > 0 else 0.0
            log_density[p] = math.log((math.erfc((mean - count - 0.5) / scale) - below) / 2 + FLOOR)
        log_evidence += reweigh(weights, log_density)[0]
        resample(rng, weights, x, spare)
        x, spare = spare, x
    return log_evidence


@compiled
def outbreak(rng: np.random.Generator, data: Array, _: Array, n: int) -> float:
    contact, recovery, size = 0.18 / 763, -math.expm1(-0.047), 20.0
    x, spare = np.empty((n, 2), np.int64), np.empty((n, 2), np.int64)
    x[:, 0], x[:, 1] = 758, 5
    weights, log_density = np.full(n, 1.0 / n), np.empty(n)
    log_evidence = 0.0
    for count in data[:, 1]:
        for _step in range(10):
            for p in range(n):
                caught = rng.binomial(x[p, 0], -math.expm1(-contact * x[p, 1]))
                x[p, 0] -= caught
                x[p, 1] += caught - rng.binomial(x[p, 1], recovery)
        for p in range(n):
            mean = x[p, 1] + 0.1
            log_density[p] = count * math.log(mean) - (count + size) * math.log(mean + size)
        ways = math.lgamma(count + size) - math.lgamma(size) - math.lgamma(count + 1.0)
        log_evidence += reweigh(weights, log_density)[0] + ways + size * math.log(size)
        resample(rng, weights, x, spare)
        x, spare = spare, x
    return log_evidence


def load(path: str) -> Array:
    """A missing cell is -1, since fastmath assumes that there is no NaN."""
    return np.genfromtxt(path, delimiter=",", skip_header=1, filling_values=-1.0)


def main() -> None:
    filters = {"dacca": dacca, "measles": measles, "outbreak": outbreak}
    args = common.parse(__doc__, filters, covariates="")
    data = load(args.data)
    table = load(args.covariates).T.copy() if args.covariates else np.empty((0, 0))
    method = filters[args.workload]
    common.report_compiled(
        numba.__version__, args, lambda rng, y, n: method(rng, y, table, n), data
    )


if __name__ == "__main__":
    main()
