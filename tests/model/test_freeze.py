import numpy as np
import pytest
from numpy.testing import assert_allclose

import bifurc as bf
from bifurc import models
from tests.common import located

BURSTER = """
x' = y - x^3 + 3*x^2 - z + I
y' = 1 - 5*x^2 - y
z' = 0.001*(4*(x + 1.6) - z)
aux drive = I - z
par I=2
init z=2
"""


def test_the_fast_subsystem_has_its_folds_and_comes_back_from_a_file(tmp_path):
    """At rest z = 3 - x³ - 2x², which turns at x = 0 and x = -4/3."""
    fast = bf.parse(BURSTER).freeze("z")
    assert fast.states == ("x", "y") and fast.params == {"I": 2, "z": 2} and not fast.init
    bf.diagram(fast, {"z": (1, 4)}, cycles=False).save(tmp_path / "fast.nc")
    diagram = bf.load(tmp_path / "fast.nc")
    assert_allclose(located(diagram, "fold", "z"), [49 / 27, 3], rtol=1e-9)
    assert_allclose(diagram.at(2.5)["drive"], [-0.5] * 3)


@pytest.mark.slow
def test_python_and_catalogue_models(tmp_path):
    model = bf.ode(x=(-3, 3), u=bf.State(0, 1, size=2))(lambda x, u, *, b=0.0: (b + u[0] - 2 * u[1] - x, -u))
    frozen = model.freeze(u=[1, 0.25])
    assert frozen.rhs({"x": 0}) == {"x": 0.5}
    bf.diagram(frozen, {"b": (0, 1)}).save(tmp_path / "a.nc")
    for given in (model, frozen):
        assert_allclose(bf.load(tmp_path / "a.nc", model=given).at(0.5)["x"], [1])
    prey, predator = models.gause.states
    bf.diagram(models.gause.freeze(**{predator: 0.0}), {"K": (1, 4)}).save(tmp_path / "b.nc")
    assert_allclose(np.sort(bf.load(tmp_path / "b.nc").at(2.0)[prey]), [0, 2], atol=1e-12)


def test_a_new_value_compiles_nothing(compilations):
    model = bf.parse(BURSTER)
    bf.equilibria(model.freeze(z=2.5))
    compilations.clear()
    assert bf.equilibria(model.freeze(z=4)).sizes["point"] == 1 and not compilations


def test_mistakes():
    model = bf.parse(BURSTER)
    with pytest.raises(ValueError, match=r"model.freeze\(z=...\) or --freeze z"):
        bf.diagram(model, {"z": (1, 4)})
    with pytest.raises(ValueError, match="Unknown state 'I'"):
        model.freeze(I=1)
    with pytest.raises(ValueError, match="leave at least one"):
        model.freeze("x", "y", "z")
