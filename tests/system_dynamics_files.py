"""Small XMILE and StochSD files, written for the tests."""

from xml.sax.saxutils import escape, quoteattr

from stochpop.formats.files import load
from stochpop.formats.pop.parser import parse

NON_NEGATIVE = "<non_negative/>"


def variable(tag, name, equation, more="", dims=""):
    listed = "".join(f'<dim name="{dim}"/>' for dim in dims.split())
    more += f"<dimensions>{listed}</dimensions>" if dims else ""
    return f"<{tag} name={quoteattr(name)}><eqn>{escape(str(equation))}</eqn>{more}</{tag}>\n"


def aux(name, equation, more="", dims=""):
    return variable("aux", name, equation, more, dims)


def flow(name, equation, more="", dims=""):
    return variable("flow", name, equation, more, dims)


def stock(name, equation, inflows="", outflows="", more="", dims=""):
    more += "".join(f"<inflow>{each}</inflow>" for each in inflows.split())
    more += "".join(f"<outflow>{each}</outflow>" for each in outflows.split())
    return variable("stock", name, equation, more, dims)


def xmile(*variables, start=0, stop=4, dt="<dt>1</dt>", method="Euler", more=""):
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n'
        '<xmile version="1.0" xmlns="http://docs.oasis-open.org/xmile/ns/XMILE/v1.0">\n'
        f'<sim_specs method="{method}" isee:pause="0">'
        f"<start>{start}</start><stop>{stop}</stop>{dt}</sim_specs>\n"
        f"<model><variables>\n{''.join(variables)}</variables></model>\n{more}</xmile>\n"
    )


def primitive(tag, id_, name, equation="", ends=(None, None), **attributes):
    holder = {"Stock": "InitialValue", "Flow": "FlowRate"}.get(tag, "Equation")
    attributes |= {"id": id_, "name": name, holder: equation}
    own = " ".join(f"{key}={quoteattr(str(value))}" for key, value in attributes.items())
    cell = "".join(
        f' {k}="{end}"' for k, end in zip(("source", "target"), ends, strict=True) if end
    )
    return f"<{tag} {own}><mxCell{cell}/></{tag}>\n"


def link(source, target):
    return primitive("Link", f"{source}0{target}", "Link", ends=(source, target))


def ssd(*primitives, length=4, dt=1, macros=""):
    return (
        f'<InsightMakerModel><root>\n<Setting id="2" TimeStart="0" TimeLength="{length}" '
        f'TimeStep="{dt}" SolutionAlgorithm="RK1" Macros={quoteattr(macros)}/>\n'
        f"{''.join(primitives)}</root></InsightMakerModel>\n"
    )


def read(folder, text, **options):
    """The model in a file with this text. Its own text must load back to it."""
    path = folder / ("model.ssd" if "InsightMakerModel" in text else "model.xmile")
    path.write_text(text, encoding="utf-8")
    model = load(path, **options)
    assert parse(model.text) == model
    return model
