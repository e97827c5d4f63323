"""Words are read. For other text, the line in the message is run on that very input."""

import numpy as np
import pandas as pd
import pytest

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
BINARY = {"response": "binary", "target": 0.5}
CONTAINERS = {
    "list": list,
    "array": lambda items: np.array(items, dtype=object),
    "rows": lambda items: [[item] for item in items],
    "series": lambda items: pd.Series(items, index=np.arange(len(items))[::-1], name="a"),
    "category": lambda items: pd.Series(items, dtype="category"),
    "frame": lambda items: pd.DataFrame({"a": items}),
}


def history_of(settings, **data):
    study = br.Study((0, 10), **settings)
    study.add(**data)
    return study.result().history


def converted(call, choice=0, **arguments):
    """The arguments after the suggested line has run on them."""
    with pytest.raises((TypeError, ValueError)) as caught:
        call(**arguments)
    lines = [line.strip() for line in str(caught.value).splitlines() if line.startswith("    ")]
    scope = {"np": np, "pd": pd, "bayesroot": br} | arguments
    exec(lines[choice], scope)
    return {name: scope[name] for name in arguments}


@pytest.mark.parametrize("hold", CONTAINERS.values(), ids=CONTAINERS)
def test_yes_and_no_are_read_in_any_case(hold):
    words = ["no", " Yes", "TRUE", None, "false ", "", "NO\xa0"]
    history = history_of(BINARY, x=range(7), y=hold(words))
    assert (history.x.tolist(), history.y.tolist()) == ([0, 1, 2, 4, 6], [0, 1, 1, 0, 0])


def test_a_word_can_be_told_but_is_no_x():
    study = br.Study((0, 1), **BINARY)
    study.tell(study.ask(), "Yes")
    assert study.result().history.y.tolist() == [1]
    with pytest.raises(TypeError, match="x must be numeric"):
        study.add(["yes", "no"], [0, 1])


@pytest.mark.parametrize("hold", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize(
    ("items", "settings", "trials", "numbers"),
    [
        (["alive", "Dead ", None, "dead"], BINARY, None, [0, 1, 1]),
        (["no", "yse", "yes", "no"], BINARY, None, [0, 1, 0]),
        (["no", "1", "0", "Yes"], BINARY, None, [0, 1, 0, 1]),
        (["yes", "zilch", "yes", "zilch"], BINARY, None, [1, 0, 1, 0]),
        (["N", "Y", "?", "Y"], BINARY, None, [0, 1, 1]),
        ([1, 2, None, 2], BINARY, None, [0, 1, 1]),
        ([-1, 1, 1, -1], BINARY, None, [0, 1, 1, 0]),
        (["1.5", " 2", "-3e2", "4."], {}, None, [1.5, 2, -300, 4]),
        (["1,5", 2.0, None, "−0,25"], {}, None, [1.5, 2, -0.25]),
        (["1.234,5", "2,5", "n.d.", "12.000"], {}, None, [1234.5, 2.5, 12000]),
        (["1,234.5", "2", "-", "1,000,000"], {}, None, [1234.5, 2, 1e6]),
        (["1\u202f234,5", "2 500", "1,0E-3", "1'000"], {}, None, [1234.5, 2500, 0.001, 1000]),
        (["(0.25)", "3.5-", "-1", "$1,200.5"], {}, None, [-0.25, -3.5, -1, 1200.5]),
        (["1 µg/m3", "<0.1", "#DIV/0!", "2 µg/m3"], {}, None, [1, 2]),
        (["5 mm", "7mm", "0", "2,5 mm"], {}, None, [5, 7, 0, 2.5]),
        (["5%", "12,5 %", None, "100%"], {"target": 0.5}, None, [0.05, 0.125, 1]),
        (["5%", "12.5 %", "", "100%"], {"target": 50}, None, [5, 12.5, 100]),
        (["5%", "33,3%", None, "100%"], BINARY, [20, 3, 9, 7], [1, 1, 7]),
        ([0.05, 0.333, None, 1.0], BINARY, pd.Series([20, 3, 9, 7], list("abcd")), [1, 1, 7]),
        ([0.0, 0.35, 0.5, 0.95], BINARY, 20, [0, 7, 10, 19]),
        ([0, 35, 50, 95], BINARY, 20, [0, 7, 10, 19]),
    ],
)
def test_the_suggested_line_converts_that_input(items, settings, trials, numbers, hold):
    def add(**data):
        return history_of(settings, x=range(4), **data)

    assert add(**converted(add, y=hold(items), trials=trials)).y.tolist() == pytest.approx(numbers)


@pytest.mark.parametrize("name", ["x", "se", "trials"])
def test_the_line_names_the_argument_at_fault(name):
    given = {"x": [1, 2], "y": [0, 1]} | {name: pd.Series(["2,0", "3,0"])}

    def fit(**data):
        return br.fit(**data, **(BINARY if name == "trials" else {}))

    assert fit(**converted(fit, **given)).history[name].tolist() == [2, 3]


def test_a_comma_that_could_be_either_mark_gets_both_lines():
    for choice, numbers in enumerate([[1.25, 12.5], [1250, 12500]]):
        assert converted(br.fit, choice, x=[1, 2], y=["1,250", "12,500"])["y"] == numbers


@pytest.mark.parametrize(
    ("y", "trials", "number"), [("0,5", None, 0.5), ("v", None, 1), ("35%", 20, 7), (0.35, 20, 7)]
)
def test_one_value_gets_its_line_too(y, trials, number):
    study = br.Study((0, 1), **({} if y == "0,5" else BINARY))
    trial = study.ask()
    study.tell(trial, **converted(lambda **data: study.tell(trial, **data), y=y, trials=trials))
    assert study.result().history.y.tolist() == [number]


def test_a_dose_written_as_control_becomes_zero():
    assert converted(br.fit, x=["Control", "1", "2,5"], y=[0, 1, 2])["x"] == [0, 1, 2.5]


def test_mixed_units_get_no_line():
    with pytest.raises(TypeError, match=r"units differ \(g, mg\)"):
        br.fit(["1 mg", "2 g"], [0, 1])


PAIRS = [(-1.0, 0.1), (0.0, 0.2), (1.0, 0.3)]


@pytest.mark.parametrize(
    "y", [PAIRS, np.array(PAIRS), pd.Series(PAIRS), pd.DataFrame(PAIRS), tuple(np.transpose(PAIRS))]
)
def test_a_table_of_means_and_errors_gets_its_line(y):
    history = br.fit(**converted(br.fit, x=[1, 2, 3], y=y)).history
    assert list(zip(history.y, history.se, strict=True)) == PAIRS


@pytest.mark.parametrize(
    ("f", "bounds"),
    [
        (lambda x: (x, 0.1), (-1, 1)),
        (lambda x, size: (x, 0.1), (-1, 1)),
        (lambda x: (x, 0.1 + 0 * x), [(-1, 1)] * 2),
    ],
)
def test_a_mean_and_its_error_point_to_estimate(f, bounds):
    with pytest.raises(ValueError, match=r"bayesroot\.Estimate\(mean, se\)"):
        br.find_root(f, bounds)


def test_replicates_may_come_as_a_tuple():
    def solve(container):
        def f(x, rng, size):
            return container(rng.normal(x, 0.1, size))

        return br.find_root(f, (-1, 2), budget=40, seed=0).root

    assert solve(tuple) == solve(list)
