"""`help` on a public function must be enough to use it."""

import doctest
import inspect

import pytest

import bifurc as bf


def public_functions():
    models = bf.models
    yield from (getattr(bf, name) for name in bf.__all__ if inspect.isfunction(getattr(bf, name)))
    yield from (getattr(bf.plot, name) for name in bf.plot.__all__)
    yield from (getattr(models, name) for name in models.__all__ if inspect.isfunction(getattr(models, name)))
    yield models.pieces.renamed
    yield from (getattr(models.evolution, n) for n in ("community", "invasion_fitness", "stable_efficiency", "evolve"))
    for owner in (bf.Model, bf.Diagram, bf.Atlas):
        yield from (method for name, method in inspect.getmembers(owner, inspect.isfunction) if name[0] != "_")


FUNCTIONS = list(dict.fromkeys(public_functions()))


def name_of(function):
    return f"{function.__module__}.{function.__qualname__}"


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_it_gives_its_arguments_its_result_and_an_example(function):
    text = inspect.getdoc(function)
    arguments = set(inspect.signature(function).parameters) - {"self"}
    described = {line.strip(" *").partition(":")[0] for line in text.partition("Returns:")[0].splitlines()}
    assert arguments <= described
    assert "Returns:" in text and ">>>" in text


@pytest.mark.slow
@pytest.mark.parametrize("documented", [*FUNCTIONS, bf.State, bf.Job], ids=name_of)
def test_its_example_runs(documented, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"bf": bf, "__name__": "example"}
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(documented), names, name_of(documented), None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
