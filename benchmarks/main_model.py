"""Times the main model on synthetic teams: `python benchmarks/main_model.py [PART ...]`."""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import baseline
import numpy as np
from synthetic import large_groups, teams

from erpm.runtime.montecarlo import effective_size


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the seconds on the clock and the CPU seconds."""
    clock, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, time.perf_counter() - clock, time.process_time() - cpu


def sampling() -> None:
    print("Effective draws per CPU second of the slowest statistic, on one thread")
    draws, _, seconds = timed(partial(baseline.sample, teams(60), 6000))
    plain = effective_size(draws[None]).min() / seconds
    print(f"  NumPy baseline, n = 60: {plain:,.2f}")
    for n in (60, 600, 6000, 60_000):
        data, count = teams(n), max(4_000_000 // n, 1500)
        options = {"burnin": 50, "thin": 3, "chains": 1, "keep_labels": False, "progress": False}
        run, _, seconds = timed(
            partial(data.model().simulate, data.truth, count, seed=1, **options)
        )
        rate = run.ess.min() / seconds
        ratio = f", {rate / plain:,.0f} times the baseline" if n == 60 else ""
        print(f"  n = {n:,}: {rate:,.1f} ({3 * count / run.ess.min():.1f} sweeps each){ratio}")


def fits() -> None:
    print("A default fit, then its summary with the log-likelihood: seconds (CPU seconds)")
    teams(60).model().fit(seed=1).summary()  # pays for the late imports
    for n in (60, 600, 6000):
        model, built, _ = timed(teams(n).model)
        fit, clock, cpu = timed(partial(model.fit, seed=1, progress=False))
        _, more, more_cpu = timed(fit.summary)
        print(
            f"  n = {n:,}: model {built:.3f}, fit {clock:.2f} ({cpu:.2f}), summary {more:.2f} "
            f"({more_cpu:.2f}) with an error of {fit.llf_mcse:.2f}; converged: {fit.converged}"
        )


def groups() -> None:
    print("2,000 actors in groups of a fixed size, on one thread, in CPU seconds")
    first = None
    for size in (4, 40, 400):
        model, truth = large_groups(2000, size)
        options = {"seed": 1, "n_jobs": 1, "progress": False}
        run, _, seconds = timed(
            partial(model.simulate, truth, 2000, burnin=20, thin=1, keep_labels=False, **options)
        )
        cost = seconds / run.ess.min()
        first = first or cost
        fit, _, fitting = timed(partial(model.fit, **options))
        summary, gof = timed(fit.summary)[2], timed(fit.gof)[2]
        pseudo = timed(partial(model.fit, method="pseudo", **options))[2]
        print(
            f"  groups of {size}: an effective draw costs {cost / first:.1f} times the first; fit "
            f"{fitting:.1f} (converged: {fit.converged}), summary {summary:.1f}, gof {gof:.1f}, "
            f"pseudo-likelihood {pseudo:.2f}"
        )


def threads() -> None:
    data = teams(600)
    model, gains = data.model(), {}
    for name, work in {
        "simulate": partial(model.simulate, data.truth, 8000, thin=5, keep_labels=False),
        "fit": model.fit,
    }.items():
        runs = [partial(work, seed=1, n_jobs=n_jobs, progress=False) for n_jobs in (1, 2)]
        # Alternating keeps a drift in the machine's speed out of the ratio.
        one, two = np.sum([[timed(run)[1] for run in runs] for _ in range(5)], axis=0)
        gains[name] = round(float(one / two), 2)
    print(f"Speed on two threads over that on one, at n = 600, over five runs each: {gains}")


def imports() -> None:
    def seconds(line: str) -> float:
        return timed(partial(subprocess.run, [sys.executable, "-c", line], check=True))[1]

    lines = ["import pandas, scipy.sparse", "import erpm", "from erpm import ERPM"]
    best = np.min([[seconds(line) for line in lines] for _ in range(7)], axis=0)
    for line, taken in zip(lines, best, strict=True):
        print(f"{line}: {taken:.2f} s, {taken / best[0]:.2f} times the first (best of seven)")


def _peak_mebibytes() -> float:
    import resource  # not on Windows

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20


def _from_frame_to_table(n: int, **options: Any) -> None:
    data = teams(n, burnin=60)

    def work() -> Any:
        fit = data.model().fit(seed=1, progress=False, **options)
        str(fit.summary(llf=False))
        return fit

    fit, clock, cpu = timed(work)
    print(
        f"n = {n:,}, {options}: {clock:.0f} s ({cpu:.0f} CPU s), peak {_peak_mebibytes():.0f} MiB"
    )
    errors = ((fit.params - data.truth) / fit.bse).round(1).tolist()
    print(f"  converged: {fit.converged}; errors in standard errors: {errors}")


def large() -> None:
    """Runs only when it is named, since earlier parts would add to its peak memory."""
    _from_frame_to_table(100_000, tol=0.1)
    _from_frame_to_table(1_000_000, method="pseudo", n_jobs=1)


def million() -> None:
    """Takes many minutes, and so runs only when it is named."""
    _from_frame_to_table(1_000_000, tol=0.1, n_jobs=1)


def main(names: list[str] | None = None) -> None:
    usual = {part.__name__: part for part in (sampling, fits, groups, threads, imports)}
    for name in names or usual:
        (usual | {"large": large, "million": million})[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
