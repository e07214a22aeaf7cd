import io
import itertools

import numpy as np
import pytest
from matplotlib import pyplot

import npsaci_r as nps
from npsaci_r.presentation.plots import KINDS
from tests.helpers import cell, fit


def test_effects_show_the_table_per_thousand(result):
    panel = result.plot(taus=6, estimands="de", per=1000).axes[0]
    rows = result.table.query("estimand == 'de' and tau == 6")
    np.testing.assert_allclose(panel.lines[0].get_ydata(), 1000 * rows["est"])
    for band, lower in zip(panel.collections, ("UCL", "PCL"), strict=True):
        assert band.get_paths()[0].vertices[:, 1].min() == pytest.approx(1000 * rows[lower].min())
    assert "per 1,000" in panel.get_ylabel()


def test_curves_start_at_0_and_are_monotone_by_default(result):
    line = result.plot("curves", thetas=0.3).axes[0].lines[0]
    np.testing.assert_allclose(
        line.get_ydata(), [0, *result.monotone().query("estimand == 'mu_0' and theta == 0.3")["est"]]
    )


def test_the_map_has_values_down_and_times_across(result):
    mesh = result.plot("map", estimands="mu").axes[0].collections[0]
    expected = result.table.query("estimand == 'mu'").pivot(index="theta", columns="tau", values="est")
    np.testing.assert_allclose(mesh.get_array(), expected)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("sensitivity", "cases", "coverage", "flow")])
def test_every_kind_draws_the_smallest_grid(data, kind):
    weights = nps.CustomWeights(lambda a, cluster, theta: a / 2**cluster.size, name="$\\broken$")
    for policy in (nps.TypeB(0.5), weights):
        image = io.BytesIO()
        fit(data, policy=policy, outcome=nps.Risk(3)).plot(kind).savefig(image, format="pdf")
        assert image.getvalue().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"kind": "efects"}, "Did you mean 'effects'"), ({"taus": 4}, "no taus 4"), ({"tau": 3}, "Did you mean 'taus'")],
)
def test_bad_plot_options_are_named(result, options, message):
    with pytest.raises(nps.InputError, match=message):
        result.plot(**options)
    assert pyplot.get_fignums() == []


def texts(figure):
    return [text.get_text().strip() for panel in figure.axes for text in panel.texts]


def test_a_difference_is_labelled_with_its_units_and_reference(result):
    panel = result.plot(taus=6, estimands="oe", time_unit="days").axes[0]
    assert panel.get_ylabel() == "Risk difference by 6 days\n(percentage points)"
    assert panel.get_title() == "Overall effect\nvs \N{GREEK SMALL LETTER ALPHA} = 0.5"
    assert panel.yaxis.get_major_formatter()(0.05, 0) == "5"
    assert result.plot(taus=6, estimands="oe", per=1000).axes[0].yaxis.get_major_formatter().format_ticks([50]) == [
        "50"
    ]
    assert result.plot(taus=6, estimands="mu").axes[0].get_ylabel() == "Risk by time 6 (%)"


@pytest.mark.parametrize("name", ["gaps", "extrapolated"])
def test_the_unsupported_range_is_hatched(example, name):
    result = example(name)
    figure = result.plot(taus=6, estimands="mu")
    (span,) = figure.axes[0].patches
    ends = span.get_path().get_extents(span.get_patch_transform()).intervalx
    assert span.get_hatch() and tuple(ends) == pytest.approx((0.675, 1))
    assert figure.axes[0].collections[0].get_paths()[0].vertices[:, 0].max() == (0.4 if name == "gaps" else 1)
    assert any("Unsupported" in text.get_text() for text in figure.legends[0].texts)
    assert any("Unsupported" in text for text in texts(result.plot("curves", thetas=1)))
    assert len(result.plot("map", estimands="mu").axes[0].patches) == 2


def test_two_values_make_a_forest_plot(example):
    result = example("several")
    figure = result.plot(taus=6, estimands="de")
    rows = result.table.query("policy == 'TypeB' and outcome == 'Risk' and estimand == 'de' and tau == 6")
    marks, limits = figure.axes[0].lines[0], figure.axes[0].collections[0]
    assert marks.get_linestyle() == "None"
    np.testing.assert_allclose(marks.get_xdata(), rows["est"])
    np.testing.assert_allclose(np.array(limits.get_segments())[..., 0], rows[["PCL", "PCU"]])
    numbers = "{:.1f} ({:.1f}, {:.1f})".format(*100 * rows[["est", "PCL", "PCU"]].iloc[0])
    assert numbers.replace("-", "\N{MINUS SIGN}") in texts(figure)


def test_a_forest_plot_names_arms_and_subgroups_and_leaves_out_the_unsupported(example):
    result = example("voted by sex")
    assert {"Control arm, sex = men", "High arm, sex = women", "unsupported"} <= set(texts(result.plot(estimands="de")))
    marks = result.plot(estimands="de", group="women").axes[0].lines[0]
    rows = result.table.query("group == 'women'")
    np.testing.assert_allclose(marks.get_xdata(), [cell(rows, "de", share)["est"] for share in (0.25, 0.75)])
    with pytest.raises(nps.InputError, match="no group 'all'; it has men, women"):
        result.plot(group="all")
    with pytest.raises(nps.InputError, match="response"):
        result.plot("map")


def test_each_subgroup_has_its_own_panels(example):
    result = example("many groups")
    panels = result.plot(estimands="de").axes
    assert [panel.get_ylabel()[:8] for panel in panels] == [f"site = {site}" for site in range(4)]
    rows = result.table.query("group == 2 and estimand == 'de' and tau == 6")
    np.testing.assert_allclose(panels[2].lines[0].get_ydata(), rows["est"])


def test_long_labels_do_not_run_into_the_next_panel(data):
    figure = fit(data, labels={"treatment": "mass drug administration"}).plot(taus=6)
    figure.draw_without_rendering()
    for texts in ([panel.title for panel in figure.axes], [panel.xaxis.label for panel in figure.axes]):
        boxes = [text.get_window_extent() for text in texts]
        assert len(boxes) == 4 and all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
