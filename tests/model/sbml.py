"""Small SBML files, written by libSBML from formulas."""

import libsbml

MATH = libsbml.parseL3Formula


def document(species, parameters, reactions, size=1.0, name="", level=(3, 1)):
    """`reactions` has, by id, an equation such as "2 A -> B" and a rate, and perhaps local parameters."""
    made = libsbml.SBMLDocument(*level)
    fill(made.createModel("model"), species, parameters, reactions, size)
    made.getModel().setName(name)
    return made


def fill(model, species, parameters, reactions, size=1.0):
    cell = model.createCompartment()
    cell.setId("cell"), cell.setSize(size), cell.setConstant(True), cell.setSpatialDimensions(3)
    for key, value in species.items():
        own = model.createSpecies()
        own.setId(key.lstrip("$")), own.setCompartment("cell"), own.setInitialConcentration(value)
        own.setBoundaryCondition(key.startswith("$")), own.setConstant(False), own.setHasOnlySubstanceUnits(False)
    for key, value in parameters.items():
        own = model.createParameter()
        own.setId(key), own.setValue(value), own.setConstant(True)
    for key, (equation, rate, *local) in reactions.items():
        own = model.createReaction()
        own.setId(key), own.setReversible(False), own.setFast(False)
        for side, create in zip(equation.split("->"), (own.createReactant, own.createProduct)):
            for *count, name in filter(None, map(str.split, side.split("+"))):
                reference = create()
                reference.setSpecies(name), reference.setConstant(True)
                reference.setStoichiometry(float(count[0]) if count else 1)
        law = own.createKineticLaw()
        law.setMath(MATH(rate))
        for name, value in (local[0] if local else {}).items():
            parameter = law.createLocalParameter() if model.getLevel() > 2 else law.createParameter()
            parameter.setId(name), parameter.setValue(value)


def assign_at_start(made, name, formula):
    assignment = made.getModel().createInitialAssignment()
    assignment.setSymbol(name), assignment.setMath(MATH(formula))


def text(made):
    return libsbml.writeSBMLToString(made)


def saved(made, path):
    path.write_text(made if isinstance(made, str) else text(made), encoding="utf-8")
    return path
