"""Whatever is done to a file, it gives a model that loads back, or a StochpopError."""

import os
import random
import re

import pytest
from system_dynamics_files import NON_NEGATIVE, aux, flow, link, primitive, read, ssd, stock, xmile

from stochpop.errors import StochpopError
from stochpop.formats.files import load
from stochpop.formats.pop.parser import parse

TRIALS = int(os.environ.get("STOCHPOP_FUZZ_TRIALS", 400))
XMILE = xmile(
    stock("S", "10, 20", "back", "loss", NON_NEGATIVE, dims="D"),
    stock("R", "INIT(k) * 2", "loss", more=NON_NEGATIVE),
    flow("loss", "S[D] * k / SUM(S[*]) - SMTHN(R, 2, 2)", dims="D"),
    flow(
        "back",
        "DELAY(S[a], 2) + PULSE(1, 2, 3)",
        '<element subscript="b"><eqn>2</eqn></element>',
        "D",
    ),
    aux("k", "IF TIME > 1 THEN RANDOM(0, 1) ELSE m.y MOD 2"),
    aux("g", "S[k + 1]", '<gf type="extrapolate"><xpts>0,1</xpts><ypts>2,3</ypts></gf>'),
    '<module name="m"><connect to="x" from=".g"/></module>',
    more='<dimensions><dim name="D"><elem name="a"/><elem name="b"/></dim></dimensions>'
    f'<model name="m"><variables>{aux("x", 1)}{aux("y", 3)}</variables></model>',
)
STOCHSD = ssd(
    primitive("Stock", 3, "X", "RandPoisson(5)", NonNegative="true"),
    primitive("Stock", 4, "Y", 0),
    primitive("Flow", 5, "F", "PoFlow([a] * [X]) - PoFlow(1)", (3, None)),
    primitive("Flow", 6, "G", "[F]", (None, 4)),
    primitive("Variable", 7, "a", "IfThenElse([c] > 2, Stop(), Fix(Rand(), 2))"),
    primitive("Converter", 8, "c", Source=3, Data="0,1;2,3"),
    primitive("Ghost", 9, "a", Source=7),
    primitive("Variable", 10, "d", "Delay([Y], 2, 0) + Smooth([X], 3)", isConstant="false"),
    link(9, 5),
)
ODDITIES = [
    "",
    "0",
    "-1",
    "1e308",
    "1e999",
    "0.5",
    "nan",
    "t",
    "and",
    "é",
    "²",
    "*",
    ".",
    "'",
    "@1",
]


def damaged(text, rng):
    """Words and numbers are swapped more often than markup, so that most files stay well-formed."""
    pieces = re.split(r"(</?\w+|\w+=|[\w.]+)", text)
    words = [n for n, piece in enumerate(pieces) if re.fullmatch(r"[\w.]+", piece)]
    for _ in range(rng.randint(1, 3)):
        position = rng.choice(words) if rng.random() < 0.9 else rng.randrange(len(pieces))
        pieces[position] = rng.choice([pieces[rng.choice(words)], rng.choice(ODDITIES)])
    lines = "".join(pieces).split("\n")
    if rng.random() < 0.2:
        lines[rng.randrange(len(lines))] = rng.choice(lines)
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "suffix"), [(XMILE, "xmile"), (STOCHSD, "ssd")], ids=["xmile", "ssd"]
)
def test_damaged_files(tmp_path, text, suffix):
    read(tmp_path, text)
    rng, path, loaded = random.Random(1), tmp_path / f"damaged.{suffix}", 0
    for _ in range(TRIALS):
        path.write_text(damaged(text, rng), encoding="utf-8")
        try:
            model = load(path, counted=rng.random() < 0.3, scale=rng.choice([None, None, 10]))
        except StochpopError:
            continue
        assert parse(model.text) == model
        loaded += 1
    assert TRIALS / 20 < loaded < TRIALS
