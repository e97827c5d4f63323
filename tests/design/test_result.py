import numpy as np
import pytest

import bayesroot as br
from bayesroot.core._summary import format_with_interval


@pytest.fixture(scope="module")
def result():
    return br.find_root(lambda x, rng: x**2 + rng.normal(0, 0.1), (0, 4), target=2, seed=0)


def test_intervals_are_nested_and_agree_with_the_quantiles(result):
    ends = [result.interval(level) for level in (0.5, 0.95, 0.999)]
    assert np.all(np.diff([low for low, _ in ends[::-1]] + [high for _, high in ends]) > 0)
    assert ends[1] == pytest.approx((result.quantile(0.025), result.quantile(0.975)))
    assert result.quantile(0.5) == pytest.approx(result.root)
    assert result.region().contains(result.root)
    assert not result.region().contains(ends[2][1])


def test_a_percentage_is_refused(result):
    with pytest.raises(ValueError, match=r"level.*pass 0\.95"):
        result.interval(95)


def test_the_summary_reads_the_same_as_text_and_in_a_notebook(result):
    root, low, high = format_with_interval(result.root, *result.interval())
    for text in (repr(result), result._repr_html_()):
        assert f"{root}  (95% interval {low} to {high})" in text
        assert "estimated" in text


def test_only_a_method_that_the_user_chose_is_printed(result):
    assert "method" not in repr(result)
    assert "LinearModel" in repr(
        br.fit(result.history.x, result.history.y - 2, method=br.LinearModel())
    )


def test_an_undetermined_result_shows_no_numbers_and_no_guess_at_the_noise():
    study = br.Study((150, 250), target=0.9, seed=0)
    for y in (0.62, 0.95):
        study.tell(study.ask(), y)
    with pytest.warns(br.RootWarning):
        text = repr(study.result())
    assert text.startswith("root         not placed\n")
    assert "skewed" not in text
    skewed = br.find_root(lambda x, rng: rng.exponential(x), (1, 9), target=3, seed=0)
    assert "skewed" in skewed.message


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((63.7712, 63.2, 64.3), ("63.77", "63.20", "64.30")),
        ((12345.6, 11000.1, 13999.9), ("12300", "11000", "14000")),
        (
            (1e9 + 0.31234, 1e9 + 0.3, 1e9 + 0.33),
            ("1000000000.312", "1000000000.300", "1000000000.330"),
        ),
        ((3.14159e-9, 3.1e-9, 3.2e-9), ("3.142e-09", "3.100e-09", "3.200e-09")),
        ((-0.0001, -0.2, 0.2), ("0.00", "-0.20", "0.20")),
        ((2.0, -np.inf, np.inf), ("2", "-inf", "inf")),
        ((9.2027514, 8.0285523, np.inf), ("9.2", "8.0", "inf")),
        ((3.14159e-9, -np.inf, 3.2e-9), ("3.142e-09", "-inf", "3.200e-09")),
    ],
)
def test_digits_suit_the_uncertainty(numbers, texts):
    assert format_with_interval(*numbers) == texts


def test_the_history_is_that_of_the_moment_even_if_it_is_first_read_later():
    study = br.Study((0, 4), seed=0)
    study.add([0, 1, 2, 3, 4], [-2.1, -0.9, 0.1, 1.0, 1.9])
    trial = study.ask()
    result = study.result()
    study.tell(trial, 0.0)
    study.discard(0)
    assert result.history.state.tolist() == ["told"] * 5 + ["pending"]
