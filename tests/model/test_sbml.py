import importlib.util
import zipfile

import libsbml
import numpy as np
import pytest

import bifurc as bf
from bifurc.cli.main import main
from bifurc.model.sbml import documents
from tests.common import ROOT, located
from tests.model.sbml import MATH, assign_at_start, document, fill, saved, text

MAPK = ROOT / "docs" / "mapk.xml"


def decay(**options):
    return document({"A": 2, "B": 0}, {"k": 0.5}, {"r": ("A -> 2 B", "cell*k*A")}, **options)


def switch():
    """B' = B²(supply - B) - loss B, whose fold lies at supply = 2 √loss."""
    reactions = {"on": ("A -> B", "cell*A*B^2"), "off": ("B -> A", "cell*k*B", {"k": 1})}
    made = document({"A": 0, "B": 0.5}, {"supply": 3}, reactions, size=2)
    assign_at_start(made, "A", "supply - B")
    return made


def composed(source):
    made = libsbml.SBMLDocument(libsbml.SBMLNamespaces(3, 1, "comp", 1))
    made.setPackageRequired("comp", True)
    external = made.getPlugin("comp").createExternalModelDefinition()
    external.setId("part"), external.setSource(source)
    submodel = made.createModel("whole").getPlugin("comp").createSubmodel()
    submodel.setId("inner"), submodel.setModelRef("part")
    return made


def archive(path, files, master=None):
    entry = '<content location="./{}" format="http://identifiers.org/combine.specifications/sbml" master="{}"/>'
    entries = "".join(entry.format(name, str(name == master).lower()) for name in files)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in {"manifest.xml": f"<omexManifest>{entries}</omexManifest>", **files}.items():
            packed.writestr(name, content)
    return path


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)])
def test_reactions_in_a_compartment_follow_the_closed_form(level, tmp_path):
    model = bf.read_model(saved(decay(size=4, level=level), tmp_path / "m.xml"))
    run = bf.simulate(model, 3, samples=4)
    left = 2 * np.exp(-0.5 * run["time"].values)
    np.testing.assert_allclose([run["A"], run["B"], run["r"]], [left, 2 * (2 - left), 2 * left], atol=1e-8)
    assert model.domain == {"A": (0, np.inf), "B": (0, np.inf)}


def test_rules_functions_time_and_a_growing_compartment(tmp_path):
    made = document({"A": 3}, {"g": 2, "clock": 0}, {})
    model = made.getModel()
    model.getCompartment("cell").setConstant(False), model.getParameter("clock").setConstant(False)
    function = model.createFunctionDefinition()
    function.setId("twice"), function.setMath(MATH("lambda(u, 2*u)"))
    for rule, name, formula in (
        (model.createRateRule(), "cell", "g"),
        (model.createAssignmentRule(), "clock", "piecewise(twice(time), time < 1, -1)"),
    ):
        rule.setVariable(name), rule.setMath(MATH(formula))
    run = bf.simulate(bf.read_model(saved(made, tmp_path / "m.xml")), 1.5, samples=3)
    np.testing.assert_allclose([run["A"], run["clock"]], [[3, 3 / 2.5, 3 / 4], [0, 1.5, -1]], rtol=1e-8)


def test_a_fixed_species_is_a_parameter_even_if_given_as_an_amount(tmp_path):
    made = document({"A": 0, "$S": 0}, {}, {"r": ("S -> A", "S - A")}, size=4)
    made.getModel().getSpecies("S").setInitialAmount(10)
    assert bf.read_model(saved(made, tmp_path / "m.xml")).params["S"] == 2.5


def test_a_total_follows_the_parameter_that_feeds_it(tmp_path):
    model = bf.read_model(saved(switch(), tmp_path / "m.xml"))
    assert model.with_params(supply=5).init == {"A": 4.5, "B": 0.5}
    assert model.with_init(A=1).with_params(supply=5).init["A"] == 1
    diagram = bf.diagram(model, {"supply": (1, 4)})
    np.testing.assert_allclose(located(diagram, "fold", "supply"), [2])
    np.testing.assert_allclose(diagram.branches["A"] + diagram.branches["B"], diagram.branches["supply"], atol=1e-9)
    diagram.save(tmp_path / "d.nc")
    rows = bf.load(tmp_path / "d.nc").at(2.5)
    np.testing.assert_allclose(np.sort(rows["B"]), [0, 0.5, 2], atol=1e-9)
    np.testing.assert_allclose(rows["off"], 2 * rows["B"], atol=1e-9)


@pytest.mark.slow
def test_a_total_follows_in_scans_and_planes_too(tmp_path):
    model, losses = bf.read_model(saved(switch(), tmp_path / "m.xml")), np.array([0.5, 1, 2])
    folds = bf.scan(model, {"supply": (1, 4)}, {"off_k": losses}).sel(kind="fold").isel(event=0)
    np.testing.assert_allclose(folds["supply"], 2 * np.sqrt(losses))
    folds = bf.scan(model, {"off_k": (0.1, 5)}, {"supply": [2, 3]}).sel(kind="fold").isel(event=0)
    np.testing.assert_allclose(folds["off_k"], [1, 2.25])
    falling = bf.thresholds(model, {"supply": (1, 4)}, {"off_k": losses[:2]}).sel(direction="falling")
    np.testing.assert_allclose(falling["supply"], 2 * np.sqrt(losses[:2]))
    assert bf.census(model, {"supply": [1.5, 3]})["stable"].values.tolist() == [1, 2]
    curves = bf.atlas(model, {"supply": (1, 4), "off_k": (0.5, 2)}).curves
    np.testing.assert_allclose(curves["supply"], 2 * np.sqrt(curves["off_k"]))


def test_names_and_units_reach_tables_files_and_a_logarithmic_axis(tmp_path):
    bf.diagram(bf.read_model(MAPK), {"MAPKK": (1, 1000)}).save(tmp_path / "d.nc")
    diagram = bf.load(tmp_path / "d.nc")
    assert diagram.at(50)["Mpp"].attrs == {"long_name": "Doubly phosphorylated MAPK", "units": "nmol/L"}
    ax = diagram.plot("Mpp")
    assert (ax.get_xscale(), ax.get_xlabel(), ax.get_ylabel()) == (
        "log",
        "Kinase [nmol/L]",
        "Doubly phosphorylated MAPK [nmol/L]",
    )
    assert diagram.plot(log=False).get_xscale() == "linear"
    assert bf.simulate(diagram.model, 1)["M"].attrs["units"] == "nmol/L"


def test_the_command_lists_a_model_and_suggests_names(capsys):
    assert main(["model", str(MAPK)]) == 0
    assert ["MAPKK", "50", "Kinase", "nmol/L"] in [line.split() for line in capsys.readouterr().out.splitlines()]
    for name, answer in {"kcat": "'k1cat' or 'k2cat'", "phosphatase": "mean 'MKP3'?", "v1": "is computed"}.items():
        assert main(["diagram", str(MAPK), "--vary", f"{name}=1:2"]) == 1
        assert answer in capsys.readouterr().err


def test_submodels_are_read_from_the_folder_and_from_an_archive(tmp_path):
    files = {"whole.xml": text(composed("parts/decay.xml")), "parts/decay.xml": text(decay())}
    (tmp_path / "parts").mkdir()
    paths = [saved(content, tmp_path / name) for name, content in files.items()]
    for path in (paths[0], archive(tmp_path / "m.omex", files, "whole.xml")):
        assert bf.read_model(path).rhs({"inner__A": 2, "inner__B": 0}) == {"inner__A": -1, "inner__B": 2}
    with pytest.raises(ValueError, match="several SBML models"):
        bf.read_model(archive(tmp_path / "m.omex", files))


@pytest.mark.parametrize("source", ["../outside.xml", "ABSOLUTE", "file://ABSOLUTE", "link.xml", "urn:other:model"])
def test_no_file_outside_the_folder_is_read(source, tmp_path):
    outside, folder = saved(decay(), tmp_path / "outside.xml"), tmp_path / "inside"
    folder.mkdir()
    (folder / "link.xml").symlink_to(outside)
    with pytest.raises(ValueError, match="outside its own folder"):
        bf.read_model(saved(composed(source.replace("ABSOLUTE", str(outside))), folder / "m.xml"))


def _with_a_delayed_event(model):
    event = model.createEvent()
    event.setUseValuesFromTriggerTime(True)
    trigger = event.createTrigger()
    trigger.setMath(MATH("time > 1")), trigger.setPersistent(True), trigger.setInitialValue(True)
    event.createDelay().setMath(MATH("1"))


def test_events_assign_at_once_and_may_fire_at_the_start(tmp_path):
    made = document({"A": 1.0, "B": 5.0}, {"k": 1.0}, {"r": ("A ->", "k*A")})
    for condition, changes in (("time >= 0", {"B": "3"}), ("A < 0.5", {"A": "B", "B": "A", "k": "2"})):
        event = made.getModel().createEvent()
        event.setUseValuesFromTriggerTime(True)
        trigger = event.createTrigger()
        trigger.setMath(MATH(condition)), trigger.setPersistent(True), trigger.setInitialValue(False)
        for name, formula in changes.items():
            assignment = event.createEventAssignment()
            assignment.setVariable(name), assignment.setMath(MATH(formula))
    made.getModel().getParameter("k").setConstant(False)
    run = bf.simulate(bf.read_model(saved(made, tmp_path / "events.xml")), 1)
    assert [run["A_end"], run["B_end"]] == pytest.approx([3 * np.exp(-2 * (1 - np.log(2))), 0.5], rel=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (_with_a_delayed_event, "has a delay"),
        (lambda model: model.createAlgebraicRule().setMath(MATH("A - 1")), "algebraic rule"),
        (lambda model: model.getReaction(0).setFast(True), "'r' is fast"),
        (lambda model: model.getReaction(0).unsetKineticLaw(), "no kinetic law"),
        (lambda model: model.getReaction(0).getKineticLaw().setMath(MATH("delay(A, A)")), "depends on the state"),
        (lambda model: model.getReaction(0).getKineticLaw().setMath(MATH("A*missing")), "'missing'"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(change, message, tmp_path):
    change((made := decay()).getModel())
    with pytest.raises(ValueError, match=message):
        bf.read_model(saved(made, tmp_path / "m.xml"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<html><body>Not found</body></html>", "not SBML"),
        ("<sbml><model>", "not well-formed"),
        ('<!DOCTYPE sbml [<!ENTITY a "b">]><sbml>&a;</sbml>', "entities"),
        ("<a>" * 600 + "</a>" * 600, "limit of 500"),
        (text(composed("m.xml")), "submodel"),
    ],
    ids=["page", "cut off", "entity", "deep", "circular"],
)
def test_a_bad_file_is_refused(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        bf.read_model(saved(content, tmp_path / "m.xml"))


def test_limits_hold_after_unpacking_and_after_submodels_are_written_out(tmp_path):
    with pytest.raises(ValueError, match="limit of 20 MB"):
        bf.read_model(archive(tmp_path / "m.omex", {"m.xml": "<a>" + " " * documents.MOST_BYTES}))
    made = libsbml.SBMLDocument(libsbml.SBMLNamespaces(3, 1, "comp", 1))
    made.setPackageRequired("comp", True)
    levels = [made.getPlugin("comp").createModelDefinition() for _ in range(20)] + [made.createModel()]
    fill(levels[0], {"A": 1}, {}, {})
    for depth, level in enumerate(levels):
        level.setId(f"level{depth}")
        for name in "ab" if depth else "":
            submodel = level.getPlugin("comp").createSubmodel()
            submodel.setId(name), submodel.setModelRef(f"level{depth - 1}")
    with pytest.raises(ValueError, match="limit of 20,000 parts"):
        bf.read_model(saved(made, tmp_path / "m.xml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_a_file_is_read_in_its_own_encoding(encoding, tmp_path):
    content = text(decay(name="Zerfall in µs")).replace("UTF-8", encoding.removesuffix("-sig")).replace("\n", "\r\n")
    (tmp_path / "m.sbml").write_bytes(content.encode(encoding))
    assert bf.read_model(tmp_path / "m.sbml").description == "Zerfall in µs"


def test_without_libsbml_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"pip install .*sbml"):
        bf.read_model(MAPK)
