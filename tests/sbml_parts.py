"""Small SBML files, put together from formulas."""

import stochpop as sp
from stochpop.formats.sbml.document import DISTRIB, library

LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "unitDefinition": "UnitDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(("assignmentRule", "rateRule", "algebraicRule"), "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def tag(name, inside="", **attributes):
    shown = {k: str(v).lower() if isinstance(v, bool) else v for k, v in attributes.items()}
    pairs = "".join(f' {key}="{value}"' for key, value in shown.items() if value is not None)
    return f"<{name}{pairs}>{inside}</{name}>"


def with_math(name, formula, **attributes):
    written = library().writeMathMLToString(library().parseL3Formula(formula))
    return tag(name, " ".join(written.partition("?>")[2].split()), **attributes)


def room(size=1, constant=True):
    return tag("compartment", id="cell", size=size, constant=constant)


def species(key, amount=None, *, concentration=None, boundary=False, **more):
    starts = {"initialAmount": amount, "initialConcentration": concentration}
    flags = {"hasOnlySubstanceUnits": concentration is None, "boundaryCondition": boundary}
    return tag("species", id=key, compartment="cell", constant=False, **starts, **flags, **more)


def parameter(key, value=None, constant=False):
    return tag("parameter", id=key, value=value, constant=constant)


def reaction(key, left, right, law, *, reversible=False, local="", **more):
    def side(name, amounts):
        references = (
            tag("speciesReference", species=s, stoichiometry=n, constant=True)
            if not isinstance(n, str)
            else tag("speciesReference", species=s, id=n, constant=False)
            for s, n in amounts.items()
        )
        return tag(name, "".join(references)) if amounts else ""

    kinetics = with_math("kineticLaw", law)
    if local:
        kinetics = kinetics.replace("</math>", "</math>" + tag("listOfLocalParameters", local))
    inside = side("listOfReactants", left) + side("listOfProducts", right) + kinetics
    return tag("reaction", inside, id=key, reversible=reversible, **more)


def event(key, trigger, values, *, held=False, persistent=True, early=True, **more):
    inside = with_math("trigger", trigger, initialValue=held, persistent=persistent)
    inside += "".join(with_math(name, formula) for name, formula in more.items())
    assignments = (with_math("eventAssignment", f, variable=v) for v, f in values.items())
    inside += tag("listOfEventAssignments", "".join(assignments))
    return tag("event", inside, id=key, useValuesFromTriggerTime=early)


def document(*parts, version=2):
    """Each part has a line of its own."""
    groups = {name: [] for name in LISTS.values()}
    for part in parts:
        groups[LISTS[part[1:].replace(">", " ").split()[0]]].append(f"\n{part}")
    groups["Compartments"] = groups["Compartments"] or [room()]
    lists = "\n".join(tag(f"listOf{name}", "".join(x)) for name, x in groups.items() if x)
    namespaces = {"xmlns": f"http://www.sbml.org/sbml/level3/version{version}/core"}
    namespaces |= {"xmlns:distrib": DISTRIB, "distrib:required": True}
    root = tag("sbml", tag("model", lists), level=3, version=version, **namespaces)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}\n'


def loaded(folder, *parts, scale=None, version=2):
    """The model, which must also survive being written as text."""
    path = folder / "model.xml"
    path.write_text(document(*parts, version=version), encoding="utf-8")
    model = sp.load(path, scale=scale)
    assert sp.parse(model.text) == model
    return model
