"""StochSD's `.ssd` files. `PoFlow` is a counted flow, and every other flow is smooth."""

from __future__ import annotations

import math
import re
from pathlib import Path

from stochpop.errors import FileError, ModelError
from stochpop.formats.dynamics.conversion import to_model
from stochpop.formats.dynamics.stochsd_diagram import Diagram
from stochpop.formats.dynamics.system import Clock, System
from stochpop.formats.importing import ImportOptions
from stochpop.formats.safe_xml import Element, read_xml
from stochpop.model import limits
from stochpop.model.model import Model


def read_stochsd(path: Path, options: ImportOptions) -> Model:
    root = read_xml(path).root
    setting = root.first(".//Setting")
    if setting is None:
        hint = "Give a file that StochSD has saved."
        raise FileError(
            "this file has no <Setting>, so it is not a StochSD model", root.place, hint
        )
    start, length = _number(setting, "TimeStart"), _number(setting, "TimeLength")
    integrator = setting.get("SolutionAlgorithm", "RK1")
    clock = Clock(start, start + length, _number(setting, "TimeStep"), integrator, setting.place)
    system = System(clock)
    macros = setting.get("Macros", "").split("End of StochSD Macros ###")[-1]
    if re.search(r"(?m)^\s*[^#\s]", macros.replace("\\n", "\n")):
        raise ModelError(
            "macros are not supported", setting.place, "Write them out, or remove them."
        )
    with limits.within_the_stack():
        Diagram(root, system).define()
        return to_model(system, path, options, limits_flows=False)


def _number(element: Element, attribute: str) -> float:
    text = element.get(attribute, "")
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ModelError(f"{attribute} must be a number, not '{text}'", element.place)
