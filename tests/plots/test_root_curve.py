"""The figure of a root curve, read back from its artists."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesroot as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesroot.RootWarning")


def artist(ax, label):
    return next(each for each in ax.get_children() if each.get_label() == label)


@pytest.fixture(scope="module")
def leaving():
    """The root is 1.6·c + 0.2, which leaves the bounds at c = 0.5."""
    rng = np.random.default_rng(0)
    x, c = rng.random((2, 300))
    y = x - 1.6 * c - 0.2 + rng.normal(0, 0.03, 300)
    return br.fit_root_curve(x, y, along=c, bounds=(0, 1)), x, c, y


def test_the_curve_and_its_band_lie_over_the_trials(leaving):
    curve, x, c, y = leaving
    ax = curve.plot().axes[0]
    at, root = artist(ax, "root").get_data()
    shown = np.isfinite(root)
    assert shown[at < 0.45].all()
    assert not shown[at > 0.55].any()
    np.testing.assert_allclose(root[shown], curve.root(at[shown]))
    corners = artist(ax, "95% band for the whole curve").get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(corners[corners[:, 0] == at[20], 1]), curve.band(at[20]))
    above = artist(ax, "trials above the target").get_xydata()
    np.testing.assert_array_equal(above, np.column_stack([c, x])[y > 0])


def test_contexts_whose_root_is_out_of_bounds_are_marked(leaving):
    curve, _, c, _ = leaving
    ax = plt.subplots()[1]
    assert curve.plot(ax).axes == [ax]
    hatched = artist(ax, "root above the bounds")
    across = hatched.get_patch_transform().transform(hatched.get_path().vertices)[:, 0]
    assert (across.min(), across.max()) == pytest.approx((0.5, c.max()), abs=0.05)
    assert "root below the bounds" not in ax.get_legend_handles_labels()[1]
    assert ax.get_title().startswith("x goes from 0.2")


@pytest.mark.parametrize(("tilt", "words"), [(0, "does not clearly change"), (0.3, "goes from")])
def test_the_title_claims_a_change_only_beyond_the_intervals(tilt, words):
    rng = np.random.default_rng(0)
    x, c = rng.random((2, 100))
    y = x - 0.4 - tilt * c + rng.normal(0, 0.05, 100)
    assert words in br.fit_root_curve(x, y, along=c).plot().get_suptitle()


def test_two_contexts_get_a_map_whose_contours_are_the_roots():
    rng = np.random.default_rng(0)
    x, c = rng.random(300), rng.random((300, 2))
    y = x - c @ [1, 0.4] - 0.1 + rng.normal(0, 0.02, 300)
    figure = br.fit_root_curve(x, y, along=c, bounds=(0, 1)).plot()
    figure.draw_without_rendering()
    ax = figure.axes[0]
    (contours,) = (each for each in ax.collections if hasattr(each, "levels"))
    assert len(contours.levels) >= 3
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        np.testing.assert_allclose(path.vertices @ [1, 0.4] + 0.1, level, atol=0.03)
    hatched = next(each for each in ax.collections if each.get_hatch() == "//")
    assert min(path.vertices.mean(axis=0) @ [1, 0.4] for path in hatched.get_paths()) > 0.88


@pytest.mark.parametrize("along", [(0, 1), [(0, 1), (0, 1)]])
def test_a_curve_without_trials_says_so(along):
    figure = br.plots.overview(br.Study((0, 1), along=along).result())
    assert figure.get_suptitle() == "The data cannot place the root"


def test_plots_of_one_root_point_to_the_curves_own(leaving):
    with pytest.raises(TypeError, match=r"result\.plot\(\)"):
        br.plots.root(leaving[0])
