"""SigmoidModel, CurveModel and RegressorModel on simulated data: coverage, time and lack of fit."""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from _report import print_table, run
from scipy import optimize, special, stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

import bayesroot as br

PARTS = ("plates", "plateau", "responses", "curves", "loop", "regressors", "forest", "misfit")
SEED = 2027
# A control and seven doses, each three times the last, in three replicates.
DOSES = np.repeat(np.append(0, 3.0 ** np.arange(-3, 4)), 3)
SHARES = np.array([0.1, 0.5, 0.9])
ED50 = {"target": 0.5, "scale": "log", "method": br.SigmoidModel(relative=True)}


class Plate(NamedTuple):
    ed50: float
    slope: float
    noise: float

    @classmethod
    def random(cls, rng: np.random.Generator, ed50: tuple[float, float] = (0.2, 5)) -> "Plate":
        ranges = np.log([ed50, (0.7, 4), (2, 12)])
        return cls(*np.exp(rng.uniform(*ranges.T)))

    def mean(self, dose: Any) -> Any:
        return 10 + 90 / (1 + (dose / self.ed50) ** self.slope)

    def measure(self, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(self.mean(DOSES), self.noise)

    def doses(self) -> np.ndarray:
        return self.ed50 * np.exp(special.logit(SHARES) / self.slope)


def percent(flags: Any) -> str:
    return f"{100 * np.mean(flags):.1f}%"


def covers(result: br.Result, truth: float) -> bool:
    low, high = result.interval()
    return bool(low <= truth <= high)


def delta_method(doses: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The estimate and interval (3, 3) of each ED, from curve_fit on log ED50; NaN if it fails."""

    def curve(x: np.ndarray, low: float, high: float, middle: float, slope: float) -> np.ndarray:
        return low + (high - low) / (1 + (x / np.exp(middle)) ** slope)

    try:
        with np.errstate(all="ignore"):
            best, covariance = optimize.curve_fit(curve, doses, y, [y.min(), y.max(), 0, 1])
    except RuntimeError:
        return np.full((3, 3), np.nan)
    shift = special.logit(SHARES) / best[3]
    gradient = np.column_stack([np.ones(3), -shift / best[3]])
    with np.errstate(all="ignore"):
        se = np.sqrt(np.einsum("ij,jk,ik->i", gradient, covariance[2:, 2:], gradient))
        half = stats.t.ppf(0.975, len(y) - 4) * se
        return np.exp((best[2] + shift)[:, None] + np.outer(half, [0, -1, 1]))


def fit_plates(
    count: int, ed50: tuple[float, float], seed: int, doses: np.ndarray = DOSES
) -> list[list[str]]:
    """A row for each fitter."""
    rng, truth = np.random.default_rng([SEED, seed]), []
    tables: dict[str, list] = {"SigmoidModel": [], "curve_fit": []}
    seconds: dict[str, list] = {name: [] for name in tables}
    for _ in range(count):
        plate = Plate.random(rng, ed50)
        y, start = rng.normal(plate.mean(doses), plate.noise), time.process_time()
        result = br.fit(doses, y, **ED50)
        middle = time.process_time()
        tables["curve_fit"].append(delta_method(doses, y))
        seconds["SigmoidModel"].append(middle - start)
        seconds["curve_fit"].append(time.process_time() - middle)
        table = result.summary(targets=SHARES)
        answered = (table["status"] == "estimated").to_numpy()[:, None]
        tables["SigmoidModel"].append(np.where(answered, table[["root", "low", "high"]], np.nan))
        truth.append(plate.doses())
    rows, true = [], np.array(truth)
    for name, table in tables.items():
        estimate, low, high = np.moveaxis(table, 2, 0)
        answered = ~np.isnan(high[:, 1])
        is_open = (low[:, 1] == 0) | np.isinf(high[:, 1])
        covered = ((low <= true) & (true <= high))[answered]
        with np.errstate(all="ignore"):
            error = np.abs(np.log(estimate / true))[answered, 1]
            width = np.median((high / low)[answered, 1]) if answered.any() else np.nan
        rows.append(
            [
                name,
                f"{np.count_nonzero(~answered)} of {count}",
                f"{np.count_nonzero(is_open)}",
                *(percent(each) if len(each) else "" for each in covered.T),
                f"{np.count_nonzero(~covered[:, 1])}",
                f"{np.count_nonzero(error > np.log(10))}",
                f"{width:.2f}",
                f"{1e3 * np.median(seconds[name]):.0f} / {1e3 * np.max(seconds[name]):.0f}",
            ]
        )
    return rows


COLUMNS = [
    "fitter", "no answer", "open interval", "ED10 covered", "ED50 covered", "ED90 covered",
    "ED50 missed", "ED50 off tenfold", "median high/low", "ms: median / most",
]  # fmt: skip


def plates(quick: bool) -> None:
    print_table(COLUMNS, fit_plates(2 if quick else 1000, (0.2, 5), 0))


def plateau(quick: bool) -> None:
    designs = [
        (DOSES, (9, 27)),
        (DOSES, (27, 270)),
        (np.repeat([0, 0.25, 0.5, 1, 2], 3), (1.5, 6)),
    ]
    rows = []
    for seed, (doses, ends) in enumerate(designs[: 1 if quick else None], 1):
        labels = [f"{doses.max():g}", f"{ends[0]} to {ends[1]}"]
        rows += [[*labels, *row] for row in fit_plates(1 if quick else 200, ends, seed, doses)]
    print_table(["top dose", "true ED50", *COLUMNS], rows)


def _scattered(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.binomial(30, rng.beta(mean / 10, 10 - mean / 10))


# From a plate's means, which fall from 100 to 10: the values, and the settings of their fit.
RESPONSES: dict[str, tuple[Callable[..., np.ndarray], dict[str, Any]]] = {
    "continuous, with se": (lambda m, rng: rng.normal(m, 2 + m / 10), {"se": None}),
    "positive, CV 25%": (lambda m, rng: rng.gamma(16, m / 16), {"response": "positive"}),
    "Poisson counts": (lambda m, rng: rng.poisson(m / 2), {"response": "count"}),
    "overdispersed counts": (
        lambda m, rng: rng.poisson(rng.gamma(10, m / 10)),
        {"response": "count"},
    ),
    "groups of 30": (
        lambda m, rng: rng.binomial(30, m / 100),
        {"response": "binary", "trials": 30},
    ),
    "overdispersed groups": (
        lambda m, rng: _scattered(0.95 * m, rng),
        {"response": "binary", "trials": 30},
    ),
}


def responses(quick: bool) -> None:
    rows, count = [], 1 if quick else 200
    for seed, (name, (draw, settings)) in enumerate(
        list(RESPONSES.items())[: 1 if quick else None]
    ):
        rng, located, covered, alarms = np.random.default_rng([SEED, 10, seed]), [], [], []
        for _ in range(count):
            plate = Plate.random(rng)
            mean = plate.mean(DOSES)
            options = {"se": 2 + mean / 10} if "se" in settings else settings
            result = br.fit(DOSES, draw(mean, rng), **ED50, **options)
            located.append(result.status == "estimated")
            covered += [covers(result, plate.ed50)] * located[-1]
            alarms.append("does not fit" in result.message)
        rows.append([name, percent(located), percent(covered), percent(alarms)])
    print_table(["response", "answered", "ED50 covered", "said not to fit"], rows)


def decay(x: np.ndarray, start: float, rate: float) -> np.ndarray:
    return start * np.exp(-rate * x)


DECAY = br.CurveModel(decay, {"start": stats.norm(10, 5), "rate": stats.lognorm(1.5, scale=0.3)})
SPLINE = make_pipeline(SplineTransformer(5), LinearRegression())


def two_peaks(x: Any, base: Any, tilt: Any, **peaks: Any) -> np.ndarray:
    humps = (
        peaks[f"height{i}"] * np.exp(-(((x - peaks[f"place{i}"]) / peaks[f"width{i}"]) ** 2))
        for i in "12"
    )
    return base + tilt * x + sum(humps)


def wave(x: Any, size: Any, pace: Any, phase: Any) -> np.ndarray:
    return size * np.sin(pace * x + phase)


def curves(quick: bool) -> None:
    """The parameters are drawn from the priors, so an exact posterior covers 95% of first roots."""
    peak = {
        "height": stats.uniform(2, 2),
        "place": stats.uniform(2, 6),
        "width": stats.lognorm(0.3, scale=0.7),
    }
    peaks = {f"{name}{i}": prior for i in "12" for name, prior in peak.items()}
    waves = {
        "size": stats.uniform(2, 2),
        "pace": stats.uniform(1, 7),
        "phase": stats.uniform(0, 2 * np.pi),
    }
    models = {
        "a wave of unknown frequency, 3": br.CurveModel(wave, waves),
        "two peaks on a line, 8": br.CurveModel(
            two_peaks, {"base": stats.norm(0, 0.2), "tilt": stats.norm(0, 0.02)} | peaks
        ),
    }
    rows, count, fine = [], 1 if quick else 150, np.linspace(0, 10, 100_001)
    for name, model in list(models.items())[: 1 if quick else None]:
        rng, located, covered, seconds = np.random.default_rng([SEED, 15]), [], [], []
        for _ in range(count):
            values = {key: prior.rvs(random_state=rng) for key, prior in model.priors.items()}
            truth = fine[np.diff(model.function(fine, **values) > 1.5).argmax()]
            y, start = rng.normal(model.function(GRID, **values), 0.3), time.process_time()
            result = br.fit(GRID, y, target=1.5, bounds=(0, 10), method=model)
            seconds.append(time.process_time() - start)
            located.append(result.status == "estimated")
            covered += [covers(result, truth)] * located[-1]
        rows.append([name, percent(located), percent(covered), f"{np.median(seconds):.2f}"])
    print_table(["curve, parameters", "answered", "covered", "seconds"], rows)


def loop(quick: bool) -> None:
    plate = Plate(2.0, 1.5, 8.0)
    dosing = {"bounds": (0.01, 100), "scale": "log"}
    jobs = {
        "SigmoidModel, ED50": (plate.mean, plate.noise, dosing | ED50, 2.0),
        "SigmoidModel, y = 80": (
            plate.mean,
            plate.noise,
            dosing | {"target": 80, "method": br.SigmoidModel()},
            2 / 3.5 ** (1 / 1.5),
        ),
        "CurveModel, decay": (
            lambda x: decay(x, 10, 0.4),
            1.0,
            {"bounds": (0, 20), "target": 1, "method": DECAY},
            np.log(10) / 0.4,
        ),
        "RegressorModel, spline": (
            lambda x: decay(x, 10, 0.2),
            1.0,
            {"bounds": (0, 10), "target": 4, "method": br.RegressorModel(SPLINE)},
            np.log(2.5) / 0.2,
        ),
    }
    rows, count, budget = [], 1 if quick else 40, 10 if quick else 60
    for name, (mean, sd, settings, truth) in list(jobs.items())[: 1 if quick else None]:
        errors, covered, seconds = [], [], 0.0
        even = (np.geomspace if "scale" in settings else np.linspace)(*settings["bounds"], budget)
        for seed in range(SEED, SEED + count):
            start = time.process_time()
            result = br.find_root(
                lambda x, rng, mean=mean, sd=sd: rng.normal(mean(x), sd),
                **settings,
                budget=budget,
                seed=seed,
            )
            seconds += time.process_time() - start
            spread = br.fit(even, np.random.default_rng(seed).normal(mean(even), sd), **settings)
            errors.append(
                [[each.root - truth, np.ptp(each.interval())] for each in (result, spread)]
            )
            covered.append(covers(result, truth))
        rmse, width = (
            np.sqrt(np.mean(np.square(errors), axis=0))[:, 0],
            np.median(errors, axis=0)[:, 1],
        )
        rows.append(
            [
                name,
                f"{sum(covered)} of {count}",
                *(f"{each:.3f}" for each in (*rmse, *width)),
                f"{seconds / count:.1f}",
            ]
        )
    header = [
        "job",
        "covered",
        "RMSE",
        "RMSE, even points",
        "width",
        "width, even points",
        "seconds",
    ]
    print_table(header, rows)


CURVES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "line": lambda x: (x - 4) / 2,
    "exponential": lambda x: 2 * np.expm1((x - 4) / 4),
}
GRID = np.linspace(0, 10, 40)


def bootstrap_rows(estimators: dict[str, Any], count: int) -> None:
    rows = []
    for name, estimator in estimators.items():
        for curve, mean in CURVES.items():
            rng, results = np.random.default_rng([SEED, 20]), []
            for seed in range(count):
                y, method = rng.normal(mean(GRID), 0.4), br.RegressorModel(estimator)
                results.append(br.fit(GRID, y, method=method, seed=seed))
            answers = [each for each in results if each.status == "estimated"]
            rows.append(
                [
                    name,
                    curve,
                    f"{len(answers)} of {count}",
                    percent([covers(each, 4) for each in answers]),
                    f"{np.median([np.ptp(each.interval()) for each in answers]):.2f}",
                    percent(["does not fit" in each.message for each in results]),
                ]
            )
    print_table(
        ["regressor", "truth", "answered", "covered", "median width", "said not to fit"], rows
    )


def regressors(quick: bool) -> None:
    estimators = {
        "line": LinearRegression(),
        "cubic": make_pipeline(PolynomialFeatures(3), LinearRegression()),
        "isotonic": IsotonicRegression(),
        "5 neighbours": KNeighborsRegressor(),
    }
    bootstrap_rows({"line": estimators["line"]} if quick else estimators, 1 if quick else 100)


def forest(quick: bool) -> None:
    if not quick:
        bootstrap_rows({"forest of 10": RandomForestRegressor(10)}, 30)


def misfit(quick: bool) -> None:
    hours = np.linspace(0, 10, 30)

    def plate(change: Callable[..., np.ndarray], **settings: Any) -> Callable[..., br.Result]:
        def one(rng: np.random.Generator) -> br.Result:
            return br.fit(
                DOSES, change(Plate.random(rng)._replace(noise=4), rng), **ED50 | settings
            )

        return one

    def series(mean: Callable[..., np.ndarray], method: Any) -> Callable[..., br.Result]:
        return lambda rng: br.fit(hours, rng.normal(mean(hours), 0.3), target=4, method=method)

    def hump(p: Plate) -> np.ndarray:
        return 25 * np.exp(-(np.log(DOSES / p.ed50 * 5 + 1e-99) ** 2))

    def two_phases(p: Plate) -> np.ndarray:
        return sum(Plate(p.ed50 * each, 3, 0).mean(DOSES) for each in (0.2, 5)) / 2

    groups, line = {"response": "binary", "trials": 50}, br.RegressorModel(LinearRegression())
    cases = {
        "sigmoid: right": plate(lambda p, rng: p.measure(rng)),
        "sigmoid: right, Student noise": plate(
            lambda p, rng: p.mean(DOSES) + 3 * rng.standard_t(4, 24)
        ),
        "sigmoid: right, noise grows fourfold": plate(
            lambda p, rng: rng.normal(p.mean(DOSES), 1 + p.mean(DOSES) / 20)
        ),
        "sigmoid: right, groups of 50": plate(
            lambda p, rng: rng.binomial(50, p.mean(DOSES) / 110), **groups
        ),
        "decay: right": series(lambda x: decay(x, 10, 0.3), DECAY),
        "regressor: right": series(lambda x: 8 - x, line),
        "sigmoid: a hump at low doses": plate(lambda p, rng: p.measure(rng) + hump(p)),
        "sigmoid: two phases": plate(lambda p, rng: rng.normal(two_phases(p), 4)),
        "sigmoid: a plateau fixed 10 too low": plate(
            lambda p, rng: p.measure(rng), method=br.SigmoidModel(lower=0, relative=True)
        ),
        "sigmoid: groups, the top dose rebounds": plate(
            lambda p, rng: rng.binomial(50, p.mean(DOSES) / 110 + 0.3 * (DOSES > 20)), **groups
        ),
        "decay: a floor of 2": series(lambda x: 2 + decay(x, 8, 0.6), DECAY),
        "regressor: a line on a decay": series(lambda x: decay(x, 10, 0.2), line),
    }
    rows, count = [], 1 if quick else 200
    for seed, (name, case) in enumerate(list(cases.items())[: 1 if quick else None]):
        rng = np.random.default_rng([SEED, 30, seed])
        found = [case(rng).check().findings for _ in range(count)]
        rows.append(
            [
                name,
                percent(["lack_of_fit" in each for each in found]),
                percent([bool(each) for each in found]),
            ]
        )
    print_table(["model and truth", "lack of fit found", "any finding"], rows)


def main(quick: bool = False, part: str | None = None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)
        warnings.simplefilter("ignore", optimize.OptimizeWarning)
        for each in (plates, plateau, responses, curves, loop, regressors, forest, misfit):
            if part in (None, each.__name__):
                each(quick)


if __name__ == "__main__":
    run(main, PARTS)
