"""Command line, data loading, timing and output shared by the peer benchmarks."""

import argparse
import csv
import json
import time
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Figures = Mapping[str, float]
Output = TypeVar("Output")

MU, RHO, SIGMA = -1.02, 0.9702, 0.178  # stochastic volatility parameters
PRIOR_SD = 10.0  # of each probit coefficient
SCHEMES = ("multinomial", "residual", "stratified", "systematic")

# workload: (default particles, default steps, needs a data file)
WORKLOADS = {
    "filter": (10_000, 750, True),
    "radar": (10_000, 100, True),
    "epidemic": (10_000, 14, True),
    "dacca": (2_000, None, True),
    "measles": (1_000, None, True),
    "outbreak": (10_000, None, True),
    "pypomp-dacca": (2_000, None, False),
    "pypomp-measles": (1_000, None, False),
    "pypomp-iteration": (2_000, None, False),
    "pypomp-search": (2_000, 400, False),
    "resample": (1_000_000, 1, False),
    "tempering": (1_000, None, True),
    "pmc": (20_000, 20, False),
    "pmmh": (100, 200, True),
    "sqmc": (16_384, 750, True),
    "fit": (None, 750, True),
}


def parse(
    description: str | None, workloads: Collection[str], **options: int | str | tuple[str, ...]
) -> argparse.Namespace:
    """Read the command line; each keyword adds an option with that default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("workload", choices=workloads)
    parser.add_argument("--data", help="CSV file with a header")
    parser.add_argument("--particles", type=int)
    parser.add_argument("--steps", type=int, help="observations used, or PMC iterations")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1)
    for name, default in options.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(default, tuple):
            parser.add_argument(flag, choices=default, default=default[-1])
        else:
            parser.add_argument(flag, type=type(default), default=default)
    args = parser.parse_args()
    particles, steps, needs_data = WORKLOADS[args.workload]
    args.particles = particles if args.particles is None else args.particles
    args.steps = steps if args.steps is None else args.steps
    if needs_data and not args.data:
        parser.error(f"{args.workload} needs --data")
    if any(n is not None and n < 1 for n in (args.particles, args.steps, args.repeats)):
        parser.error("--particles, --steps and --repeats must be positive")
    return args


def read_rows(path: str) -> list[dict[str, str]]:
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def load_returns(path: str, steps: int) -> Array:
    """The first `steps` percentage log-returns of a `date,rate` file."""
    rates = np.array([float(row["rate"]) for row in read_rows(path)])
    return np.asarray(100.0 * np.diff(np.log(rates))[:steps])


def load_signed_design(path: str) -> Array:
    """Pima design matrix, with the rows of the negative cases negated."""
    rows = read_rows(path)
    design = [[1.0] + [float(row[c]) for c in ("npreg", "glu", "bmi", "age")] for row in rows]
    signs = [1.0 if row["type"] == "Yes" else -1.0 for row in rows]
    return np.asarray(np.array(design) * np.array(signs)[:, None])


def resampling_weights(args: argparse.Namespace) -> Array:
    """Normalised log-normal weights; the effective sample size is about N / e."""
    weights = np.exp(np.random.default_rng(args.seed).standard_normal(args.particles))
    return np.asarray(weights / weights.sum())


def timed(function: Callable[..., Output], *arguments: object) -> tuple[Output, float, float]:
    """Return (result, wall seconds, CPU seconds summed over threads)."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*arguments)
    return result, time.perf_counter() - wall, time.process_time() - cpu


def report_compiled(
    version: str,
    args: argparse.Namespace,
    method: Callable[[np.random.Generator, Array, int], float],
    y: Array,
) -> None:
    """Report a Numba filter, which a first run with two particles compiles."""

    def run(seed: int, n: int = args.particles) -> Figures:
        return {"log_evidence": method(np.random.default_rng(seed), y, n)}

    _, compile_seconds, _ = timed(run, 0, 2)
    report("numba", version, args, run, compile_seconds, steps=len(y))


def report(
    peer: str,
    version: str,
    args: argparse.Namespace,
    run: Callable[[int], Figures],
    compile_seconds: float,
    **settings: object,
) -> None:
    """Time `run(seed)` once per repeat and print one JSON line.

    `run` returns a dict of numbers. Each is reported as its mean over the
    repeats. The log evidence also gets a standard deviation, and the
    perplexity, which has several local optima, is also listed run by run.
    """
    runs = [timed(run, args.seed + repeat) for repeat in range(args.repeats)]
    outputs, walls, cpus = zip(*runs, strict=True)
    line = {
        "peer": peer,
        "version": version,
        "workload": args.workload,
        "particles": args.particles,
        "steps": args.steps,
        "seconds": min(walls),
        "compile_seconds": compile_seconds,
        "log_evidence": None,
        "cpu_seconds": min(cpus),
        "repeats": args.repeats,
        **settings,
    }
    for name in outputs[0]:
        values = np.array([float(output[name]) for output in outputs])
        line[name] = values.mean()
        if name == "log_evidence" and args.repeats > 1:
            line["log_evidence_sd"] = values.std(ddof=1)
        if name == "perplexity":
            line["perplexity_runs"] = values.round(3).tolist()
    print(json.dumps(line))
