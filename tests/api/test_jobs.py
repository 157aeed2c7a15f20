import warnings
from concurrent.futures import CancelledError

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.orbits.families import Families
from tests.common import budworm, gause, located


class Impatient(bf.Job):
    """It cancels itself at a report of progress that holds these words."""

    def __init__(self, words):
        self.words = words
        super().__init__()

    def __setattr__(self, name, value):
        if name == "progress" and self.words in value:
            self.cancel()
        super().__setattr__(name, value)


def stopped_at(words, analysis, *arguments, **options):
    with Impatient(words) as job:
        with pytest.raises(bf.Cancelled) as caught:
            analysis(*arguments, **options)
        assert "partial" in str(caught.value.partial)  # which can be read while the job is still cancelled
    assert isinstance(caught.value, CancelledError) and not job.warnings
    return caught.value.partial


def test_a_cancelled_diagram_keeps_its_equilibria_and_spoils_nothing():
    partial = stopped_at("cycles", bf.diagram, gause(), {"K": (0.5, 6)})
    assert partial.partial and "partial" in str(partial)
    assert_allclose(located(partial, "hopf", "K"), [3])
    whole = bf.diagram(gause(), {"K": (0.5, 6)})
    assert not whole.partial and whole.cycles["K"].max() == 6


def test_a_job_that_is_cancelled_at_once_gives_no_result(monkeypatch):
    job, follow = bf.Job(), Families.follow_hopf_points
    monkeypatch.setattr(Families, "follow_hopf_points", lambda self: (job.cancel(at_once=True), follow(self)))
    with pytest.raises(CancelledError) as caught, job:
        bf.diagram(gause(), {"K": (0.5, 6)})
    assert "curve" in job.progress and not hasattr(caught.value, "partial")


@pytest.mark.slow
@pytest.mark.parametrize("words", ["curve 1", "regions", "slice 1", "slice 5", "runs along", "runs at"])
def test_an_atlas_keeps_its_curves_wherever_it_is_stopped(words, tmp_path):
    """With d for the predator's deaths, the Hopf curve is K = (1 + d)/(1 - d)."""
    model = bf.parse("x' = x*(1 - x/K) - x*y/(1 + x); y' = x*y/(1 + x) - d*y; par K=2, d=0.5")
    model = model.with_domain(x=(0, 8), y=(0, 8))
    partial = stopped_at(words, bf.atlas, model, {"K": (0.5, 6), "d": (0.2, 0.6)}, cycles=True)
    partial.save(tmp_path / "partial.nc")
    assert bf.load(tmp_path / "partial.nc").partial and "partial" in str(partial) and partial.plot() is not None
    hopf = partial.curves.isel(point=partial.curves["kind"] == "hopf")
    assert words == "curve 1" or hopf.sizes["point"] > 10
    assert_allclose(hopf["K"], (1 + hopf["d"]) / (1 - hopf["d"]))


@pytest.mark.slow
@pytest.mark.parametrize("words", ["slice 1", "slice 4"])
@pytest.mark.parametrize("text", ["x(t+1) = a*x*(1 - x) - b", "x' = x*(a - 2 + sin(t) - x) - b*x"])
def test_the_atlas_of_a_map_or_a_forced_model_can_be_stopped(text, words):
    model = bf.parse(f"{text}; par a=3, b=0").with_domain(x=(0, 3))
    assert stopped_at(words, bf.atlas, model, {"a": (1.5, 3.4), "b": (0, 0.1)}, cycles=True).regions.sizes["region"]


def test_a_stopped_scan_marks_what_is_left_and_its_store_resumes(tmp_path):
    arguments = budworm(), {"r": (0.1, 1)}, {"k": np.linspace(8, 12, 64)}
    options = {"chunk_size": 8, "store": tmp_path / "scan.zarr"}
    partial, whole = stopped_at("16 of 64", bf.scan, *arguments, **options), bf.scan(*arguments, **options)
    is_done = partial["status"] == 0
    assert partial.attrs["partial"] and is_done.sum() == 16 and (partial["status"][~is_done] == 8).all()
    assert_allclose(partial["r"][is_done], whole["r"][is_done])
    assert "partial" not in whole.attrs and (whole["found"].sel(kind="fold") == 2).all()


@pytest.mark.slow
def test_stopped_runs_keep_what_they_have_reached():
    run = stopped_at("t = ", bf.simulate, bf.parse("x' = y; y' = -x"), 1e6, {"x": [1, 2], "y": 0})
    assert run["status"].values.tolist() == ["interrupted"] * 2 and run["end_time"][1] == 0 < run["end_time"][0] < 1e6
    assert_allclose(run["x_end"][0], np.cos(run["end_time"][0]), atol=1e-6)
    assert stopped_at("t = ", bf.sweep, budworm(), {"r": (0.1, 1)})["status"] == "interrupted"

    logistic = bf.parse("x(t+1) = r*x*(1 - x); par r=2; init x=0.3")
    assert stopped_at("step 1,024", bf.simulate, logistic, 10**6).sizes["time"] == 2049
    orbits = stopped_at("of 2,000", bf.orbit_diagram, logistic, {"r": (1.5, 2.5)})
    assert orbits.sizes["r"] == 250 and orbits.attrs["partial"]
    assert_allclose(orbits["x"][:, -1], 1 - 1 / orbits["r"])


@pytest.mark.slow
def test_stopped_searches_for_attractors_leave_the_rest_unresolved():
    model = gause().with_params(K=3.05)  # beside the Hopf point, where runs close in slowly
    for table in (
        stopped_at("settled", bf.attractors, model),
        stopped_at("settled", bf.basin_map, model, resolution=8),
        stopped_at("settled", bf.diagram(model, {"K": (0.5, 6)}).basins, [3.05]),
    ):
        assert table.attrs["partial"] and table["kind"][-1] == "unresolved"
    census = stopped_at("settled", bf.census, model, {"K": [3.05]}, attractors=True)
    assert census["regime"].values.tolist() == ["unresolved"] and census["status"].values.tolist() == [8]


@pytest.mark.parametrize("analysis", [bf.atlas, bf.equilibria, bf.phase_portrait, lambda model: bf.simulate(model, 1)])
def test_every_analysis_heeds_an_outer_job(analysis):
    outer = bf.Job()
    outer.cancel()
    with pytest.raises(CancelledError), outer, bf.Job():
        analysis(budworm().with_window(r=(0.1, 1), k=(1, 30)))


def test_it_keeps_only_the_warnings_that_arise_inside():
    with warnings.catch_warnings(action="error"), bf.Job() as job:
        bf.parse("x' = a*x; par a")
    with pytest.warns(bf.BifurcWarning) as outside:
        bf.parse("x' = a*x; par a")
    assert job.warnings == [str(outside[0].message)]
