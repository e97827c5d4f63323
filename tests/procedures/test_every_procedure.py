"""What every procedure owes the loop, whatever its recursion."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from sklearn.base import clone

import bayesroot as br

# With a budget that places the root of `line` to well within 0.15.
METHODS = {
    "robbins-monro": (br.RobbinsMonro(a=1, n0=2), 150),
    "averaged": (br.RobbinsMonro(a=1, n0=2, averaging=True), 150),
    "adaptive": (br.AdaptiveRobbinsMonro(), 100),
    "second-order": (br.SecondOrderSA(center=True), 150),
    "simultaneous": (br.SecondOrderSA(differences="simultaneous"), 150),
    "midpoint": (br.MidpointSA(), 200),
    "sample-average": (br.SampleAverageApproximation(30), 2000),
    "retrospective": (br.RetrospectiveApproximation(tolerance=0.02), 2000),
    "bisection": (br.ProbabilisticBisection(), 250),
    "replicated": (br.Replicated(br.RobbinsMonro(a=1, n0=0, alpha=1), 3), 200),
    "local-average": (br.LocalAverageModel(), 90),
}
every_method = pytest.mark.parametrize(("method", "budget"), METHODS.values(), ids=METHODS)


def noisy(mean, sd=0.1):
    return lambda x, rng, size: mean(x) + rng.normal(0, sd, (size, *np.shape(x)))


line = noisy(lambda x: x - 1.3)


def solve(f, bounds, method, budget, **options):
    """Through `find_root`, one replicate at a time unless the method works on samples."""
    simulate = f if budget >= 1000 else lambda x, rng: f(x, rng, 1)[0]
    return br.find_root(simulate, bounds, method=method, budget=budget, seed=0, **options)


def answer(study, trial, f=line):
    values = f(trial.x, trial.rng, trial.size)
    study.tell(trial, values if trial.size > 1 else values[0])


def ask_up_to(study, count):
    trials = []
    for _ in range(count):
        try:
            trials.append(study.ask())
        except ValueError:  # a solver that has to wait for the pending trials
            break
    return trials


@every_method
def test_learns_that_the_function_decreases_and_counts_every_evaluation(method, budget):
    sizes = []

    def f(x, rng, size):
        assert 0 <= x <= 4
        sizes.append(size)
        return 2 - line(x, rng, size)

    result = solve(f, (0, 4), method, budget, target=2)
    assert result.root == pytest.approx(1.3, abs=0.15)
    assert result.n_evals == sum(sizes) <= budget


@every_method
def test_works_in_logarithms_on_a_log_scale(method, budget):
    f = noisy(lambda x: np.log(x / 3e-3))
    result = solve(f, (1e-3, 5e-2), method, budget, scale="log", increasing=True)
    assert np.log(result.root / 3e-3) == pytest.approx(0, abs=0.15)


@every_method
def test_finds_a_root_between_lattice_points(method, budget):
    def f(x, rng, size):
        assert type(x) is int
        return x - 2.25 + rng.normal(0, 0.02, size)

    result = solve(f, (0, 6), method, budget, step=1, increasing=True)
    if isinstance(method, br.ProbabilisticBisection | br.LocalAverageModel):
        low, high = result.interval()  # these cannot interpolate
        assert low < 2.25 < high < low + 1.5
    else:
        assert result.root == pytest.approx(2.25, abs=0.2)


@every_method
@pytest.mark.parametrize("increasing", [None, True])
def test_a_root_beyond_the_bounds_is_no_root(method, budget, increasing):
    with pytest.warns(br.RootWarning):
        result = solve(line, (2, 6), method, budget, increasing=increasing)
    assert result.status == "no_root"


@every_method
def test_pure_noise_gives_no_narrow_interval(method, budget):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)
        result = solve(noisy(lambda x: 0 * x, sd=1), (0, 4), method, budget)
    if "no valid interval" not in result.message:
        low, high = result.interval()
        assert high - low > 2


@every_method
@pytest.mark.parametrize("root", [1.3, 2.0])
@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_without_noise_an_interval_holds_the_root(method, budget, root):
    result = solve(noisy(lambda x: x - root, sd=0), (0, 4), method, budget)
    assert result.root == pytest.approx(root, abs=0.15)
    if "no valid interval" not in result.message:
        low, high = result.interval()
        assert low - 1e-12 <= root <= high + 1e-12


@every_method
def test_survives_failed_trials(method, budget):
    def f(x, rng, size):
        return np.full(size, np.nan) if x > 3.2 or rng.random() < 0.1 else line(x, rng, size)

    with pytest.warns(br.RootWarning, match="NaN"):
        result = solve(f, (0, 4), method, budget, x0=3.5)
    assert result.root == pytest.approx(1.3, abs=0.2)


@every_method
def test_recovers_from_a_discarded_blunder(method, budget):
    study = br.Study((0, 4), method=method, increasing=True, seed=0)
    trials = 150 if budget < 1000 else 40
    for number in range(trials):
        answer(study, study.ask(), noisy(lambda x: 1e3) if number == 7 else line)
        if number == 10:
            study.discard(7)
    assert study.result().root == pytest.approx(1.3, abs=0.2)


@every_method
def test_a_fresh_search_proposes_the_same_whatever_the_order_of_telling(method, budget):
    rng = np.random.default_rng(0)
    study = br.Study((0, 4), method=method, increasing=True, seed=0)
    study.add([0.5, 3.0], [-0.8, 1.7])
    for step in range(50 if budget < 1000 else 15):
        fresh = copy.deepcopy(study) if step % 5 == 0 else None
        trials = ask_up_to(study, 3)
        if fresh is not None:
            fresh._engine.retask(fresh._engine.task)
            again = ask_up_to(fresh, 3)
            assert [(t.x, t.size, t._stream) for t in again] == [
                (t.x, t.size, t._stream) for t in trials
            ]
        pending = study.pending
        for index in rng.permutation(len(pending))[: max(len(pending) - 2, 1)]:
            answer(study, pending[index])
    assert study.result().root == pytest.approx(1.3, abs=0.2)


@every_method
def test_a_larger_budget_extends_the_run(method, budget):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)
        short, long = (
            br.find_root(line, (0, 4), method=clone(method), budget=n, seed=0)
            for n in ((20, 40) if budget < 1000 else (150, 300))
        )
    assert short.history.x.tolist() == long.history.x.tolist()[: len(short.history)]
    assert pickle.loads(pickle.dumps(long)).root == long.root


@pytest.mark.parametrize(
    "name", [name for name in METHODS if name not in ("bisection", "local-average")]
)
def test_solves_a_system_within_a_constraint(name):
    method, budget = METHODS[name]

    def f(x, rng, size):
        assert x.sum() <= 4 + 1e-9
        return (x - [1.0, 2.5]) @ [[1, 0.2], [-0.3, 1]] + rng.normal(0, 0.05, (size, 2))

    limit = LinearConstraint([1, 1], -np.inf, 4)
    result = solve(f, [(0, 4), (0, 4)], method, budget, constraints=limit)
    assert result.root == pytest.approx([1.0, 2.5], abs=0.15)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (br.RobbinsMonro(a=-1), {}, "a must be positive"),
        (br.RobbinsMonro(alpha=1.5), {}, "alpha must be at most 1"),
        (br.RobbinsMonro(n0=-1), {}, "n0 must be at least 0"),
        (br.RobbinsMonro(gain=[0.1, 0]), {}, "gain must be positive"),
        (br.RobbinsMonro(jacobian=0), {}, "jacobian must be"),
        (br.RobbinsMonro(size=5), {}, "no parameter `size`"),
        (br.RobbinsMonro(alpha=1), {"xtol": 0.1}, "Replicated"),
        (br.AdaptiveRobbinsMonro(slope=-1), {"increasing": True}, "contradicts"),
        (br.AdaptiveRobbinsMonro(slope_bounds=(2, 1)), {}, "slope_bounds"),
        (br.BinaryRobbinsMonro(), {}, "0/1 responses"),
        (br.SecondOrderSA(), {"ftol": 0.1}, "center=True"),
        (br.SecondOrderSA(differences="forward"), {}, "'venter' or 'simultaneous'"),
        (br.KieferWolfowitz(), {"target": 1}, "stationary point"),
        (br.SPSA(), {"increasing": True}, "maximize"),
        (br.SampleAverageApproximation(), {}, "no parameter rng or size"),
        (br.RetrospectiveApproximation(growth=1), {}, "growth must be above 1"),
        (br.ProbabilisticBisection(p=0.4), {}, "above 0.5"),
        (br.ProbabilisticBisection(), {"ftol": 0.1}, "Use xtol"),
        (br.Replicated(br.RobbinsMonro(), 1), {}, "replications must be from 2"),
        (br.Replicated(br.RobbinsMonro()), {"budget": 3}, "at least 5 evaluations"),
        (br.Replicated(br.RobbinsMonro(), 3), {"xtol": 0.1}, "at least 5"),
        (br.Replicated(br.SecondOrderSA()), {"xtol": 0.1}, "center=True"),
        (br.LocalAverageModel(clip=1), {"target": 2}, "clip"),
        (br.LikelihoodRatioModel(), {}, "must be positive"),
    ],
)
def test_refuses_before_any_evaluation(method, options, message):
    with pytest.raises(ValueError, match=message):
        br.find_root(lambda x: pytest.fail("evaluated"), (0, 4), method=method, **options)


def test_refuses_tasks_of_the_wrong_shape():
    with pytest.raises(ValueError, match="must choose its own points"):
        br.fit([0, 1, 2], [-1, 0, 1], method=br.RobbinsMonro())
    with pytest.raises(ValueError, match="one equation in one unknown"):
        br.Study([(0, 1), (0, 1)], method=br.ProbabilisticBisection())
    with pytest.raises(ValueError, match="KieferWolfowitz"):
        br.find_root(np.sum, [(0, 1), (0, 1)], method=br.RobbinsMonro())
    with pytest.raises(ValueError, match="one number"):
        br.find_root(lambda x: x, [(0, 1), (0, 1)], method=br.SPSA())


@pytest.mark.parametrize(
    ("method", "budget"), [(br.RobbinsMonro(2, 0, 0.6), 90), (br.SampleAverageApproximation(3), 90)]
)
def test_goes_on_after_the_bounds_are_widened(method, budget, tmp_path):
    options = {"method": method, "storage": tmp_path / "study.db", "seed": 0}
    with pytest.warns(br.RootWarning):
        br.find_root(line, (0, 0.8), budget=20, **options)
    assert br.find_root(line, (0, 4), budget=budget, **options).root == pytest.approx(1.3, abs=0.2)
