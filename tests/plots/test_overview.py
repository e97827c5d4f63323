"""What the figures show, read back from their artists."""

import itertools
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesroot as br

X = np.linspace(0, 4, 40)
Y = 2 * X - 3 + np.random.default_rng(0).normal(0, 0.3, 40)
quiet = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


def solve(name, budget=40, **settings):
    problem = br.problems.get(name)
    return br.find_root(problem.simulate, **problem.settings | settings, budget=budget, seed=0)


def artist(ax, label):
    return next(each for each in ax.get_children() if each.get_label() == label)


def bowl(x, rng):
    return (x - 1) ** 2 + rng.normal(0, 0.1)


CASES = {
    "default": lambda: solve("exp-linear"),
    "binary": lambda: solve("probit-90", method=br.LinearModel()),
    "count": lambda: br.fit(X, np.random.default_rng(0).poisson(X + 1), target=3, response="count"),
    "exact": lambda: br.find_root(lambda x: x * x - 2, (0, 4), budget=20),
    "tiny units": lambda: br.fit(1e6 + 1e-3 * X, 1e-12 * Y),
    "no root": lambda: br.fit(X, Y, target=50),
    "no data": lambda: br.Study((0, 1)).result(),
    "one x": lambda: br.fit([2, 2, 2], [1, -1, 0]),
    "procedure": lambda: solve("line", method=br.RobbinsMonro(1, 0, 1)),
    "stationary": lambda: br.find_root(bowl, (0, 4), method=br.KieferWolfowitz(), seed=0),
    "plane": lambda: solve("circle", 20, method=br.ZeroMeanKriging()),
    "plane, no data": lambda: br.Study([(0, 1)] * 2).result(),
    "five unknowns": lambda: solve("chain-5", 100, method=br.RobbinsMonro()),
    "two outputs": lambda: br.fit(X, np.column_stack([Y, -Y[::-1] + 2]), target=[0, 0]),
}


@quiet
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_result_is_labelled_and_nothing_overlaps(case):
    figure = CASES[case]().plot()
    assert isinstance(figure, Figure)
    assert plt.get_fignums() == [figure.number]
    figure.draw_without_rendering()
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)
    boxes = [each.get_tightbbox() for each in (*figure.axes, *figure.legends, *figure.texts)]
    for first, second in itertools.combinations(boxes, 2):
        assert not first.overlaps(second)
    for ax in figure.axes:
        low, high = ax.get_xlim()
        ticks = [each for each in ax.get_xticklabels() if low <= each.get_position()[0] <= high]
        for left, right in itertools.pairwise(ticks):
            assert not left.get_window_extent().overlaps(right.get_window_extent())


def test_the_band_is_that_of_least_squares():
    ax = br.plots.curve(br.fit(X, Y, method=br.LinearModel()), zoom=False)
    line = stats.linregress(X, Y)
    x, y = artist(ax, "fitted curve, 95% band").get_data()
    np.testing.assert_allclose(y, line.intercept + line.slope * x, atol=1e-9)
    corners = ax.collections[0].get_paths()[0].vertices
    assert np.ptp(corners[corners[:, 0] == 0, 1]) == pytest.approx(
        3.92 * line.intercept_stderr, 0.04
    )
    np.testing.assert_array_equal(artist(ax, "trials").get_ydata(), Y)


def test_the_zoom_makes_the_interval_readable():
    result = solve("square", 100)
    low, high = result.interval()
    left, right = br.plots.curve(result).get_xlim()
    assert left < low < high < right < left + 30 * (high - low) < left + 1


def test_the_density_is_that_of_the_root():
    result = br.fit(X, Y)
    x, density = br.plots.root(result).lines[-1].get_data()
    mass = np.cumsum(density) * (x[1] - x[0])
    np.testing.assert_allclose(np.interp(result.interval(0.8), x, mass), [0.1, 0.9], atol=0.01)


def test_progress_shows_what_shorter_runs_gave():
    result = solve("exp-linear")
    at, roots = br.plots.progress(result).lines[-1].get_data()
    assert (at[-1], roots[-1]) == (40, result.root)
    assert roots[2] == solve("exp-linear", int(at[2])).root


def test_residuals_are_in_sds_and_keep_their_trial_numbers():
    study = br.Study((0, 4), method=br.LinearModel())
    study.add(X, Y, se=0.3)
    study.discard(5)
    number, z = br.plots.residuals(study.result()).lines[0].get_data()
    x, y = np.delete(X, 5), np.delete(Y, 5)
    np.testing.assert_array_equal(number, np.delete(np.arange(40), 5))
    np.testing.assert_allclose(z, (y - np.polyval(np.polyfit(x, y, 1), x)) / 0.3, atol=1e-6)


def test_binary_trials_appear_as_proportions():
    x, y = np.repeat([1, 2, 3], 10), np.arange(10) < np.array([[1], [5], [8]])
    ax = br.plots.curve(br.fit(x, y.ravel(), target=0.5, response="binary"), zoom=False)
    np.testing.assert_allclose(
        artist(ax, "proportions, 95% bars").get_offsets(), [[1, 0.1], [2, 0.5], [3, 0.8]]
    )


@quiet
def test_log_axes_and_failed_trials():
    def f(x, rng):
        return np.nan if x > 30 else np.log(x / 3) + rng.normal(0, 0.3)

    result = br.find_root(f, (1e-3, 1e3), scale="log", x0=500, budget=30, seed=0)
    failed = result.history.query("state == 'failed'")
    curve, root, progress, residuals = result.plot().axes
    assert curve.get_xscale() == root.get_xscale() == progress.get_yscale() == "log"
    assert artist(curve, "failed, out of view").get_marker() == ">"
    assert list(artist(residuals, "failed").get_xdata()) == list(failed.index)
    assert progress.lines[-1].get_xdata()[-1] == 30
    assert list(artist(br.plots.curve(result, zoom=False), "failed").get_xdata()) == list(failed.x)


@quiet
def test_no_root_says_so_and_marks_none():
    curve, root, *_ = br.fit(X, Y, target=50, bounds=(X.min(), X.max())).plot().axes
    assert "no root" in root.texts[0].get_text()
    assert "root" not in curve.get_legend_handles_labels()[1]
    assert curve.get_ylim()[1] > 50


def test_two_unknowns_get_contours_and_the_region():
    result = solve("circle", 60)
    ax = br.plots.curve(result)
    for corner in artist(ax, "95% region").get_xy()[::15] - result.root:
        assert result.region().contains(result.root + 0.99 * corner)
        assert not result.region().contains(result.root + 1.01 * corner)
    contours = [each for each in ax.collections if not each.filled]
    for output, contour in enumerate(contours):
        values = result.surrogate.predict(contour.get_paths()[0].vertices)[:, output]
        np.testing.assert_allclose(values, 0, atol=0.01)
    assert len(contours) == 2


def test_more_unknowns_get_a_slice_of_the_output_that_each_moves():
    x = np.random.default_rng(0).uniform(0, 2, (40, 3))
    y = np.roll(x - 1, 1, axis=1) + np.random.default_rng(1).normal(0, 0.05, x.shape)
    result = br.fit(x, y)
    labels = [(ax.get_xlabel(), ax.get_ylabel()) for ax in br.plots.curve(result)]
    assert labels == [("x0", "y1"), ("x1", "y2"), ("x2", "y0")]
    assert len(result.plot().axes) == 10
    figure, ax = plt.subplots()
    assert list(br.plots.root(result, ax)) == figure.axes
    with pytest.raises(ValueError, match="3 panel"):
        br.plots.root(result, plt.subplots(2)[1])


def test_given_axes_are_used():
    result, (figure, axes) = br.fit(X, Y), plt.subplots(2, 2)
    assert result.plot(axes) is figure
    assert all(ax.has_data() for ax in axes.flat)
    for plot in (br.plots.curve, br.plots.root, br.plots.progress, br.plots.residuals):
        assert plot(result, ax=axes[0, 0]) is axes[0, 0]
    assert result.plot(axes[1, 1]) is figure
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(TypeError, match="matplotlib Axes"):
        result.plot(figure)
    with pytest.raises(TypeError, match="what find_root"):
        br.plots.curve(br.Study((0, 1)))


def test_a_figure_shown_as_a_cells_value_is_not_shown_again(monkeypatch):
    figure = br.fit(X, Y).plot()
    figure._repr_html_()
    assert plt.get_fignums()
    monkeypatch.setattr(plt, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    figure._repr_html_()
    assert not plt.get_fignums()


def test_plots_load_on_first_use_and_without_pymc():
    code = (
        "import sys, bayesroot as br; assert 'matplotlib' not in sys.modules; br.plots.curve; "
        "assert not {'pymc', 'arviz'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
