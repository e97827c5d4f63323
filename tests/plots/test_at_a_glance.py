"""That the answer can be read off: titles, zooms, the sizes of dots, bins, and overlays."""

import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from scipy import special, stats

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")
X = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(0).normal(0, 0.3, 40)
LINE = br.LinearModel()


def artist(ax, start):
    return next(each for each in ax.get_children() if str(each.get_label()).startswith(start))


def rare_events(n=3000, seed=0):
    x = np.random.default_rng(seed).uniform(0, 8, n)
    y = np.random.default_rng([seed, 1]).random(n) < special.expit(x - 7.6)
    return br.fit(x, y, target=0.01, response="binary", method=LINE)


@pytest.fixture(scope="module")
def search():
    def f(load, rng):
        return np.exp(load) + rng.normal(0, 0.5)

    return br.find_root(f, {"load": (-2, 4)}, target=5, budget=60, seed=0)


def test_the_title_is_the_answer_and_the_whole_range_stands_beside_the_zoom(search):
    figure = search.plot()
    assert figure.get_suptitle() == "load = " + " ".join(str(search).split("\n")[0].split()[1:])
    zoom = figure.axes[0]
    (whole,) = zoom.child_axes
    assert whole.get_xlim()[0] < -2
    assert whole.get_xlim()[1] > 4
    assert np.ptp(zoom.get_xlim()) < 1
    assert len(artist(whole, "trials").get_xdata()) == 60
    figure.draw_without_rendering()
    assert whole.get_window_extent().x1 < zoom.yaxis.get_tightbbox().x0
    assert pickle.loads(pickle.dumps(figure)).get_suptitle() == figure.get_suptitle()
    assert br.plots.curve(search).get_title().startswith(figure.get_suptitle())


def test_titles_say_when_there_is_no_answer_or_an_extrapolated_one():
    none = br.fit(X, X + NOISE, target=50, bounds=(0, 4), method=LINE)
    assert br.plots.curve(none).get_title() == "There is no root between 0 and 4"
    beyond = br.fit(X, X + NOISE, target=6, method=LINE)
    figure = beyond.plot()
    assert "extrapolated" in figure.texts[-1].get_text()
    assert figure.axes[0].get_xlim()[1] > beyond.interval()[1] > 6


def test_a_long_tail_is_left_out_of_the_density_and_said_in_words():
    result = br.fit(X, 2 * X - 3 + NOISE, target=6)
    ax = br.plots.root(result)
    quartiles = result.quantile([0.25, 0.75])
    assert result.quantile(0.99) - result.root > 50 * np.ptp(quartiles)
    assert np.ptp(ax.get_xlim()) < 17 * np.ptp(quartiles)
    share, edge = re.search(r"([\d.]+)% above ([\d.]+)", ax.texts[0].get_text()).groups()
    assert float(share) / 100 == pytest.approx(1 - result.cdf(float(edge)), abs=0.002)


@pytest.mark.parametrize("stated", [False, True])
def test_a_dot_grows_with_what_its_trial_says(stated):
    count = np.resize([1, 100, 10_000], 12)
    given = {"se": count**-0.5} if stated else {"trials": count}
    result = br.fit(X[:12], X[:12] - 0.5 + NOISE[:12] / np.sqrt(count), method=LINE, **given)
    small, medium, large = artist(br.plots.curve(result, zoom=False), "trials").get_sizes()[:3]
    assert 10 * small < large
    assert small < medium < large


def test_bars_are_the_intervals_of_wilson_and_student():
    def bars(result):
        ax = br.plots.curve(result, zoom=False)
        return np.array(ax.collections[1].get_segments())[:, :, 1]

    hits = [1, 9, 17]
    expected = [stats.binomtest(k, 20).proportion_ci(method="wilson") for k in hits]
    groups = br.fit([1, 2, 3], hits, trials=20, target=0.5, response="binary", method=LINE)
    np.testing.assert_allclose(bars(groups), expected, atol=1e-4)
    y = np.random.default_rng(0).normal([[-1], [0], [1]], 1, (3, 120))
    expected = [stats.ttest_1samp(row, 0).confidence_interval() for row in y]
    np.testing.assert_allclose(
        bars(br.fit(np.repeat([1, 2, 3], 120), y.ravel(), method=LINE)), expected
    )


def test_the_crossing_of_a_rare_outcome_fills_its_axis():
    ax = br.plots.curve(rare_events())
    assert ax.get_ylim()[0] < 0.01 < ax.get_ylim()[1] < 0.11


def test_a_proportions_band_is_symmetric_on_the_scale_of_the_link():
    result = rare_events(400)
    corners = br.plots.curve(result, zoom=False).collections[0].get_paths()[0].vertices
    x = corners[:, 0].min()
    ends = special.logit(np.unique(corners[corners[:, 0] == x, 1]))
    assert ends.mean() == pytest.approx(special.logit(result.surrogate.predict([x])[0]))


def test_binned_residuals_of_a_correct_fit_are_standard_normal():
    def rare_losses(seed):
        rng, x = np.random.default_rng(seed), np.resize(X, 2000)
        return br.fit(
            x, x + 20 * (rng.random(2000) < 0.1) * rng.exponential(1, 2000), target=4, method=LINE
        )

    for make in rare_losses, lambda seed: rare_events(seed=seed):
        z = np.concatenate(
            [br.plots.residuals(make(seed)).lines[0].get_ydata() for seed in range(6)]
        )
        assert len(z) == 150
        assert z.std() == pytest.approx(1, abs=4 / np.sqrt(2 * 150))
        assert np.abs(z).max() < 5


def test_binned_residuals_show_drift_in_outcomes_of_0_and_1():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 2000)
    y = rng.random(2000) < special.expit(x + np.repeat([-1, 1], 1000))
    ax = br.plots.residuals(br.fit(x, y, target=0.5, response="binary", method=LINE))
    number, z = ax.lines[0].get_data()
    assert z[number < 900].max() < 0 < z[number > 1100].min()
    assert f"{(abs(z) > 2).sum()} of 25 outside" in ax.get_title()


def test_data_in_hand_get_a_useful_panel_in_place_of_progress():
    result = br.fit(X, X - 2 + NOISE, method=LINE)
    x, chance = result.plot().axes[2].lines[0].get_data()
    np.testing.assert_allclose(result.cdf(x), chance, atol=1e-6)
    order = np.random.default_rng(0).permutation(40)
    _, _, by_x, by_trial = br.fit(X[order], (X - 2 + NOISE)[order], method=LINE).plot().axes
    np.testing.assert_allclose(by_x.lines[0].get_xdata(), X, atol=1e-12)
    np.testing.assert_allclose(by_x.lines[0].get_ydata()[order], by_trial.lines[0].get_ydata())


def test_the_chance_of_a_lower_root_stops_short_of_a_tail_without_limit():
    result = br.fit(X[::5], (X + NOISE)[::5], target=5.5)
    assert result.interval()[1] == np.inf
    x, chance = result.plot().axes[2].lines[0].get_data()
    shown = np.isfinite(x)
    np.testing.assert_allclose(result.cdf(x[shown]), chance[shown], atol=1e-6)
    assert 0.5 < chance[shown].max() < 0.975


def test_a_band_is_faint_only_among_the_zeros_of_a_positive_response():
    x = np.linspace(10, 40, 200)
    backlog = np.maximum(np.random.default_rng(0).normal(20, 4, 200) - x, 0)
    result = br.fit(x, backlog, target=0.1, response="positive")
    faint = artist(br.plots.curve(result, zoom=False), "the fit says little")
    assert faint.get_paths()[0].vertices[:, 0].min() > x[backlog > 0].max()


def test_one_of_many_solutions_is_titled_so_and_without_intervals():
    rng = np.random.default_rng(0)
    x = rng.random((60, 2))
    figure = br.fit(x, x.sum(axis=1) + rng.normal(0, 0.02, 60), target=1).plot()
    assert figure.get_suptitle().startswith("One of many solutions: x0 = ")
    assert [ax.get_title() for ax in figure.axes if "interval" in ax.get_title()] == []


def test_two_results_on_one_axes_are_told_apart_and_both_in_view():
    first, second = (
        br.fit(X + shift, X - 2 + NOISE + shift, target=shift, method=LINE) for shift in (0, 9)
    )
    ax = plt.subplots()[1]
    br.plots.curve(first, ax, zoom=False, label="wild")
    br.plots.curve(second, ax, zoom=False, label="mutant")
    points = [each for each in ax.lines if len(each.get_xdata()) == 40]
    assert len({to_hex(each.get_color()) for each in points}) == len(points) == 2
    assert len({each.get_marker() for each in points}) == 2
    assert all(each.get_markerfacecolor() == "none" for each in points)
    assert all(ax.viewLim.contains(*xy) for each in points for xy in each.get_xydata())
    wild, mutant = (each.get_text() for each in ax.get_legend().get_texts())
    assert wild.startswith(f"wild: {first.root:.3f}")
    assert mutant.startswith(f"mutant: {second.root:.3f}")
    ax.clear()
    assert br.plots.curve(first, ax, zoom=False).get_title().count("interval") == 1


def test_a_second_result_joins_the_legend_of_a_figure_of_our_own():
    ax = br.plots.root(br.fit(X, X - 2 + NOISE, method=LINE))
    br.plots.root(br.fit(X, X - 3 + NOISE, method=LINE), ax)
    (legend,) = ax.figure.legends
    assert len(legend.get_texts()) == 2
    assert ax.get_legend() is None
    assert ax.get_xlim()[0] < 2
    assert ax.get_xlim()[1] > 3


def test_a_loaded_study_of_all_roots_marks_and_names_each(tmp_path):
    def f(x, rng):
        return rng.normal(np.sin(x), 0.05)

    found = br.find_all_roots(f, (1, 8), budget=60, seed=0, storage=tmp_path / "wave.db")
    ax = br.plots.curve(br.Study.load(tmp_path / "wave.db").result())
    marked = [each.get_xdata()[0] for each in ax.lines if each.get_label() == "root"]
    assert marked == [each.root for each in found] == pytest.approx([np.pi, 2 * np.pi], abs=0.1)
    assert ax.get_title() == f"2 roots: {marked[0]:.4g}, {marked[1]:.4g}"
