"""`parse(like=...)` and `to_python`."""

import argparse
import math

import numpy as np
import pytest

import bifurc as bf
from bifurc.cli import sources

TEXT = "x' = r*x - k*x^2 + z*cos(w*t)\nz' = -z\npar r=1, k=2, w=3\ninit x=1, z=2\n"


def made(code, **names):
    exec(code, names)
    return names["model"]


def assert_same(one, other):
    state = dict.fromkeys(one.states, 0.3)
    for view in (lambda m: m.params, lambda m: m.domain, lambda m: m.init, lambda m: m.name, lambda m: m.rhs(state, 1)):
        np.testing.assert_equal(view(one), view(other))


def test_an_edit_changes_only_what_was_edited():
    old = bf.parse(TEXT).with_params(r=5, k=6).with_domain(x=(0, 9)).with_init(x=4).with_name("mine")
    old = old.freeze(z=0.5).with_period("2*pi/w")
    new = bf.parse(TEXT.replace("k=2", "k=7, h=1").replace("x^2", "x^2 - h"), like=old)
    assert new.params == {"r": 5, "k": 7, "h": 1, "w": 3, "z": 0.5}
    assert (new.domain, new.init, new.name) == ({"x": (0, 9)}, {"x": 4}, "mine")
    assert new.rhs({"x": 1}, t=1)["x"] == pytest.approx(5 - 7 - 1 + 0.5 * math.cos(3))
    assert "with_period('2*pi/w')" in bf.to_python(new)


def test_an_edit_keeps_declared_parameters_and_says_what_it_cannot_keep():
    old = bf.parse("x' = r - x", declare=["r"]).with_params(r=2).with_outputs(twice=lambda x: 2 * x)
    with pytest.warns(bf.BifurcWarning, match="twice"):
        assert bf.parse("x' = r - x^2", like=old).params == {"r": 2}
    with pytest.raises(TypeError, match="read from text"):
        bf.parse("x' = -x", like=bf.models.budworm)


@pytest.mark.parametrize(
    "model",
    [
        lambda: bf.parse(TEXT).with_params(r=0.1 + 0.2).with_domain(x=(0, None)).freeze("z").freeze_time(2),
        lambda: bf.parse('x\' = lambda*µ - x # """ \\ \'\npar lambda=1', declare=["µ"]).with_params(
            **{"µ": 2, "lambda": 3}
        ),
        lambda: bf.models.gause.with_init(x=3).with_name("other").freeze(y=1),
        lambda: bf.models.great_lakes.with_init(x=[1, 2, 3, 4, 5]),
    ],
)
def test_the_code_makes_the_model_again(model):
    assert_same(made(bf.to_python(model())), model())


def test_a_function_is_taken_from_where_it_has_a_name(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my model.py").write_text("import bifurc as bf\npatch = bf.models.habitat(5)\n")
    given = argparse.Namespace(
        model=str(tmp_path / "my model.py"), set=["L=2"], domain=[], init=[], freeze=[], period=None, freeze_time=None
    )
    from_file = sources.load(given)
    assert_same(made(bf.to_python(from_file)), from_file)

    notebook = {"bf": bf, "__name__": "cell"}
    exec("@bf.ode(x=(0, 1))\ndef decay(x, *, r=1.0): return -r * x", notebook)
    changed = notebook["decay"].with_params(r=3)
    assert_same(made(bf.to_python(changed), **notebook), changed)


def test_what_cannot_be_written_is_marked():
    assert "Put your model here" in bf.to_python(bf.models.budworm.along("s", r=lambda s: s))
    assert "['twice']" in bf.to_python(bf.models.budworm.with_outputs(twice=lambda x: 2 * x))
