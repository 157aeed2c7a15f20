import warnings
from concurrent.futures import CancelledError

import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc.cycles.families import Families
from tests.common import budworm, gause, located


def test_a_cancelled_diagram_gives_no_result_and_spoils_nothing(monkeypatch):
    job, follow = bf.Job(), Families.follow_hopf_points
    monkeypatch.setattr(Families, "follow_hopf_points", lambda self: (job.cancel(), follow(self)))
    with pytest.raises(CancelledError), job:
        bf.diagram(gause(), {"K": (0.5, 6)})
    assert "curve" in job.progress
    diagram = bf.diagram(gause(), {"K": (0.5, 6)})
    assert_allclose(located(diagram, "hopf", "K"), [3])
    assert diagram.cycles["stable"].any()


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
