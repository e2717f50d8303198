import io
import json
from itertools import product

import numpy as np
import pytest

import symbench as sb
from symbench.report.figures import FIGURES
from symbench.report.series import thin
from tests.stores import record, store


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(set(FIGURES) - {"sweep", "versus"}))
def test_every_figure_draws_the_demo(demo, name):
    single = name in ("convergence", "reduction-time", "time-split")
    figure = sb.figure(demo, name, problem="wave" if single else None)
    assert all(axis.has_data() and axis.get_xlabel() for axis in figure.axes)
    assert len(figure.legends[0].get_texts()) >= 4
    for kind, mark in (("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")):
        figure.savefig(file := io.BytesIO(), format=kind)
        assert file.getvalue().startswith(mark)
        assert b"/Type3" not in file.getvalue()


def test_exact_zeros_stay_on_a_log_axis(demo):
    axis = sb.figure(demo, instance="sum-gate").axes[2]
    assert axis.get_yticklabels()[0].get_text() == "0"
    assert all((line.get_ydata() >= axis.get_ylim()[0]).all() for line in axis.lines)
    assert (axis.lines[-1].get_ydata() == axis.get_yticks()[0]).all()


def legend_looks(results, **only):
    legend = sb.figure(results, only=only).legends[0]
    return {
        text.get_text(): (line.get_color(), line._unscaled_dash_pattern, line.get_marker())
        for text, line in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }


def test_schemes_differ_without_colour(tmp_path):
    runs = [record(r + m) for r in ("Cayley", "QGeo", "SR") for m in "CEW"]
    looks = legend_looks(store(tmp_path, runs))
    assert len({repr(look[1:]) for look in looks.values()}) == 9


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_no_two_of_24_methods_look_alike(tmp_path, seed):
    schemes = {"SRE": "euclidean", "PolarE": "euclidean", "PolarC": "canonical", "box": None}
    grid = list(product(schemes, ["bb", "cg", "mine"], [None, "v1", "v8"], [0.5, 2]))
    runs = [record("SRC", metric="canonical")]
    for place in np.random.default_rng(seed).permutation(len(grid))[:23]:
        scheme, solver, label, rho = grid[place]
        names = {"solver": solver, "label": label, "metric": schemes[scheme]}
        runs.append(record(scheme, options=json.dumps({"rho": rho}), **names))
    results = store(tmp_path / "all", runs)
    looks = legend_looks(results)
    assert len({repr(look[1:]) for look in looks.values()}) == len(looks) == 24
    assert looks["SRC"] == legend_looks(store(tmp_path / "alone", runs[:1]))["SRC"]
    assert legend_looks(results, scheme="PolarE").items() <= looks.items()


def test_a_users_method_looks_the_same_in_every_store(tmp_path):
    def plug_in(name):
        return record(f"{name}E", metric="euclidean", retraction=name)

    stores = (
        [plug_in("Mine")],
        [record("Another", solver="black-box"), record("SRC"), plug_in("Mine"), plug_in("Zeta")],
    )
    alone, among = (legend_looks(store(tmp_path / str(n), runs)) for n, runs in enumerate(stores))
    assert alone["MineE"] == among["MineE"]


def test_convergence_at_a_texts_width_is_one_row(tmp_path):
    axes = sb.figure(store(tmp_path, [record()]), width=5).axes
    assert [axis.get_subplotspec().get_geometry()[:2] for axis in axes] == [(1, 3)] * 3


def test_thinning_keeps_spikes_and_ends():
    y = np.ones(100_003)
    y[[31_337, 77_777]] = 9, 0
    x, (low, median, high) = thin(np.arange(len(y)))[1], thin(y)
    assert len(x) < 200
    assert (x[0], x[-1], low.min(), high.max(), set(median)) == (0, 100_002, 0, 9, {1})
    assert abs(x[high.argmax()] - 31_337) < 500


def test_names_are_not_mathematics(tmp_path):
    figure = sb.figure(store(tmp_path, [record(instance=r"$\nonsense$")]))
    figure.savefig(io.BytesIO(), format="png")
    assert figure.get_suptitle().startswith(r"\$\nonsense\$")


def test_an_ambiguous_figure_lists_the_choices(demo):
    with pytest.raises(ValueError, match="spsd n=50 k=5; spsd n=100 k=5"):
        sb.figure(demo, problem="spsd")


def test_an_unknown_minimum_is_drawn_from_the_best_cost_with_a_band_over_seeds(tmp_path):
    runs = [
        record(scheme, seed, costs=np.array([9, 6 + seed, end]), optimal_cost=None)
        for scheme, end in (("SRE", 5.0), ("SRC", 5.001))
        for seed in range(3)
    ]
    axis = sb.figure(store(tmp_path, runs)).axes[0]
    assert (axis.get_yscale(), axis.get_ylabel()) == ("log", "cost above the best found")
    assert axis.lines[0].get_ydata() == pytest.approx([4, 2, 0.001])
    band = axis.collections[0].get_paths()[0].vertices
    assert sorted(set(band[band[:, 0] == 1, 1])) == pytest.approx([1, 3])


def test_a_sweep_shows_the_work_at_each_value(tmp_path):
    times = {0.1: 8.0, 1: 2.0, 10: 4.0}
    runs = [
        record("SRE", seed, seconds * (seed + 1), options=json.dumps({"rho": rho}))
        for rho, seconds in times.items()
        for seed in range(4)
    ]
    axis = sb.figure(store(tmp_path, runs), "sweep").axes[0]
    x, y = axis.lines[0].get_data()
    assert (axis.get_xlabel(), list(x)) == ("rho", [0.1, 1, 10])
    assert y / y[1] == pytest.approx([4, 1, 2])


def test_versus_sorts_the_ratios_and_marks_failures_at_the_ends(tmp_path):
    runs = [record("SRC", seed, 2.0) for seed in range(4)]
    runs += [record("SRE", seed, seconds) for seed, seconds in enumerate([6.0, 1.0, 3.0])]
    results = store(tmp_path, [*runs, record("SRE", 3, status="error")])
    axis = sb.figure(results, "versus", pair=("SRE", "SRC")).axes[0]
    marks = np.vstack([line.get_xydata() for line in axis.lines if line.get_marker() != "None"])
    heights = marks[marks[:, 0].argsort(), 1]
    assert heights[:3] == pytest.approx([0.5, 1.5, 3])
    assert len(heights) == 4 and heights[3] > 3


@pytest.mark.parametrize("pair", [("SRE", "SRC"), ("SRC", "SRE")])
@pytest.mark.parametrize("width", [3.4, 7])
def test_the_marks_of_many_failures_leave_their_words_clear(tmp_path, pair, width):
    runs = [record("SRC", seed, 2.0) for seed in range(20)] + [record("SRE", 0, 1.0)]
    runs += [record("SRE", seed, status="error") for seed in range(1, 20)]
    figure = sb.figure(store(tmp_path, runs), "versus", pair=pair, width=width)
    figure.draw_without_rendering()
    (words,), marks = figure.axes[0].texts, figure.axes[0].lines[1]
    radius = marks.get_markersize() / 2 * figure.dpi / 72
    centres = marks.get_transform().transform(marks.get_xydata())
    assert len(centres) == 20
    assert not words.get_window_extent().padded(radius).count_contains(centres)


def test_a_figure_for_a_column(tmp_path):
    runs = [
        record(s, seed, t + seed / 100) for s, t in (("SRE", 1), ("SRC", 1.1)) for seed in (0, 1)
    ]
    figure = sb.figure(
        store(tmp_path, runs), "performance-profile", width=3.4, title=False, names={"SRE": "Ours"}
    )
    figure.savefig(io.BytesIO(), format="png")
    assert (figure.get_figwidth(), figure.get_suptitle()) == (3.4, "")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["SRC", "Ours"]
    assert len([own for own in figure.axes[0].get_xticklabels() if own.get_text()]) >= 3
