"""How f is called: names, args, kwargs, rng, size and catch."""

import inspect
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import bayesroot as br

QUICK = {"budget": 20, "seed": 0}


def shifted(x, rng, shift=0.0):
    return x - shift + 0.01 * rng.normal()


def test_kwargs_reach_f_in_both_searches():
    assert br.find_root(shifted, (0, 9), kwargs={"shift": 4}, **QUICK).root == pytest.approx(
        4, abs=0.02
    )
    (only,) = br.find_all_roots(shifted, (0, 9), kwargs={"shift": 6}, budget=40, seed=0)
    assert only.root == pytest.approx(6, abs=0.02)


def test_a_size_or_rng_in_kwargs_is_the_users_own():
    seen, own = set(), np.random.default_rng(0)

    def f(x, rng, size=1):
        seen.add((rng, size))
        return x - 1 + rng.normal(0, 0.1, size).mean()

    result = br.find_root(f, (0, 4), kwargs={"size": 1000, "rng": own}, **QUICK)
    assert seen == {(own, 1000)}
    assert result.n_evals == len(result.history) == 20


def test_an_object_asks_for_rng_and_size_by_its_signature():
    class Anything:
        __signature__ = inspect.signature(lambda x, *, rng, size: None)

        def __call__(self, x, **given):
            return given["rng"].normal(x - 1, 0.01, given["size"])

    assert br.find_root(Anything(), (0, 4), **QUICK).root == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("f", "options", "complaint"),
    [
        (shifted, {"args": (4,)}, "4 would go to f's parameter rng.*kwargs"),
        (lambda x, rng, shift: 0, {"args": 4}, "parameter rng"),
        (lambda x, rng=None, size=1: 0, {"args": 4}, "parameter rng"),
        (lambda x, size, shift=0: 0, {"args": 4}, "parameter size"),
        (lambda x, a: 0, {"args": 4, "kwargs": {"a": 4}}, "both args and kwargs"),
        (shifted, {"kwargs": {"shfit": 4}}, "unexpected keyword argument 'shfit'"),
        (shifted, {"kwargs": {"x": 4}}, "multiple values"),
        (shifted, {"kwargs": [4]}, "kwargs must be a dict"),
        (shifted, {"catch": "ValueError"}, "catch must be"),
        (shifted, {"catch": (KeyboardInterrupt,)}, "catch must be"),
    ],
)
def test_arguments_that_cannot_be_meant_are_refused(f, options, complaint):
    with pytest.raises(TypeError, match=complaint):
        br.find_root(f, (0, 9), **options)


def test_a_batch_of_a_million_is_refused():
    with pytest.raises(ValueError, match="batch_size is 1,000,000"):
        br.find_root(shifted, (0, 9), batch_size=10**6)


def test_a_generator_in_args_serves_as_rng():
    result = br.find_root(shifted, (0, 9), args=(np.random.default_rng(0), 4), **QUICK)
    assert result.root == pytest.approx(4, abs=0.02)


@pytest.mark.parametrize("options", [{}, {"batch_size": 4}, {"method": br.RobbinsMonro()}])
def test_a_size_that_means_something_else_is_refused_at_the_first_call(options):
    calls = []

    def tallest(scale, rng, size=1000):
        calls.append(size)
        return rng.exponential(scale, size).max()

    with pytest.raises(ValueError, match=r"single number.*kwargs=\{'size'"):
        br.find_root(tallest, (0.1, 30), target=15, **options)
    assert len(calls) == 1


def test_a_mean_and_its_error_do_not_pass_for_two_replicates():
    with pytest.raises(ValueError, match="replicates"):
        br.find_root(lambda x, size: np.array([x - 1, 0.1]), (0, 4))


@pytest.mark.parametrize("budget", [20, 25])
def test_a_size_simulator_is_never_asked_for_one(budget):
    def f(x, rng, size=None):
        return rng.normal(x - 1, 0.1, size)

    sizes = br.find_root(f, (0, 4), budget=budget, seed=0).history.trials
    assert (sizes.min(), sizes.sum()) == (2, budget)


def test_named_unknowns_come_as_keywords_and_an_int_step_as_ints():
    seen = set()

    def f(load, servers, rate, rng):
        seen.add((type(servers), type(rate)))
        return np.array([servers * rate - load, servers - 3 * rate]) + rng.normal(0, 0.05, 2)

    bounds = {"rate": (1, 4), "servers": (1, 12)}
    options = {"step": {"servers": 1}, "xtol": {"rate": 0.02, "servers": 0.05}, "seed": 0}
    result = br.find_root(f, bounds, args=(12,), **options)
    assert result.status == "converged"
    assert result.root.to_dict() == pytest.approx({"rate": 2, "servers": 6}, abs=0.1)
    assert seen == {(int, float)}


def test_an_unknown_may_be_called_size_and_args_pass_it_by():
    def f(size, shift, rng):
        return size - shift + 0.01 * rng.normal()

    for options in {"args": 4}, {"kwargs": {"shift": 4}}:
        result = br.find_root(f, {"size": (0, 9)}, **options, **QUICK)
        assert result.root["size"] == pytest.approx(4, abs=0.02)
    (only,) = br.find_all_roots(partial(f, shift=4), {"size": (0, 9)}, budget=40, seed=0)
    assert np.asarray(only.root) == pytest.approx([4], abs=0.02)


def test_names_that_f_cannot_take_are_refused():
    with pytest.raises(TypeError, match=r"f\(rate=\.\.\.\).*each key of the bounds"):
        br.find_root(shifted, {"rate": (0, 9)})
    with pytest.raises(ValueError, match="both bounds and kwargs"):
        br.find_root(shifted, {"x": (0, 9)}, kwargs={"x": 1})


def fragile(x, rng):
    if x > 6:
        raise OverflowError("too hot")
    return shifted(x, rng, 4)


@pytest.mark.parametrize("threads", [False, True])
@pytest.mark.parametrize("catch", [ArithmeticError, (KeyError, OverflowError)])
def test_a_caught_error_is_a_failed_trial_like_nan(catch, threads):
    options = {"bounds": (0, 9), "batch_size": 2, **QUICK}
    with ThreadPoolExecutor(2) as pool, pytest.warns(br.RootWarning) as warned:
        result = br.find_root(fragile, catch=catch, executor=pool if threads else None, **options)
    assert len(warned) == 1
    assert "raised OverflowError (too hot)" in str(warned[0].message)
    with pytest.warns(br.RootWarning, match="NaN"):
        by_nan = br.find_root(lambda x, rng: np.nan if x > 6 else fragile(x, rng), **options)
    assert result.history.equals(by_nan.history)


def test_other_errors_still_end_the_run():
    with pytest.raises(OverflowError):
        br.find_root(fragile, (0, 9), x0=8, catch=KeyError, **QUICK)
    with pytest.raises(TypeError, match="text"):  # ours, about the value, and not f's
        br.find_root(lambda x: "1", (0, 9), catch=Exception, **QUICK)


@pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
def test_when_every_error_is_caught_the_last_is_shown():
    with pytest.raises(br.EvaluationError, match=r"OverflowError \(too hot\)") as caught:
        br.find_root(fragile, (7, 9), catch=Exception, **QUICK)
    assert isinstance(caught.value.__cause__, OverflowError)
