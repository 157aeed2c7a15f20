"""`effort` buys more of each search, and a search that it cuts short says so."""

import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.cli.main import main
from bifurc.runtime import budget, supervision
from tests.common import gause


def test_a_hasty_diagram_names_the_remedy_and_a_thorough_one_is_right():
    with pytest.warns(bf.BifurcWarning, match="effort"):
        bf.diagram(gause(), {"K": (0.5, 6)}, effort=1e-5)
    assert_allclose(bf.diagram(gause(), {"K": (0.5, 6)}, effort=4).points["K"], [1, 3], atol=1e-8)


@pytest.mark.slow
def test_effort_buys_curves_beyond_the_usual_limit(monkeypatch):
    monkeypatch.setattr("bifurc.steady_states.network.MOST_CURVES", 4)
    model = bf.parse("x' = sin(x - p); par p=0").with_domain(x=(0.5, 30))
    with pytest.warns(bf.BifurcWarning, match="limit on curves.*effort"):
        bf.diagram(model, {"p": (0, 0.4)})
    assert bf.diagram(model, {"p": (0, 0.4)}, effort=4).at(0.2).sizes["point"] == 9


@pytest.mark.slow
def test_effort_reaches_the_runs_of_a_census_and_of_attractors():
    model = gause().with_params(K=3.05)  # beside the Hopf point, where runs close in slowly
    for analysis in (bf.attractors, lambda *given, **more: bf.census(*given, {"K": [3.05]}, attractors=True, **more)):
        with pytest.warns(bf.BifurcWarning, match="effort"):
            analysis(model, effort=1e-5)
    assert bf.attractors(model, starts=20, effort=2)["kind"].values.tolist() == ["cycle"]


def test_threads_keep_the_effort():
    with budget.scaled_by(3), supervision.Threads(2) as pool:
        assert list(pool.map(budget.raised, [1, 2])) == [3, 6]
    assert budget.effort() == 1


@pytest.mark.parametrize("effort", ["0", "-1", "nan", "inf"])
def test_an_effort_must_be_positive(effort, capsys):
    assert main(["diagram", "budworm", f"--effort={effort}"]) == 1 and "effort must be" in capsys.readouterr().err
