"""Files as they are really saved, and files that are broken or hostile."""

import random
import re
from collections import Counter
from pathlib import Path

import pytest
from sbml_parts import document, event, parameter, reaction, room, species, with_math

import stochpop as sp
from stochpop.formats.importing import Names
from stochpop.formats.safe_xml import parse_xml, read_xml

SBML = document(
    with_math("functionDefinition", "lambda(a, b, a * b)", id="f"),
    room(2),
    species("A", 10),
    species("B", concentration=2),
    *(parameter("k", 0.5), parameter("x", 1), parameter("y")),
    with_math("initialAssignment", "gamma(2, k)", symbol="x"),
    with_math("assignmentRule", "piecewise(A, x > 1, rateOf(B))", variable="y"),
    with_math("rateRule", "-x", variable="x"),
    with_math("constraint", "A >= 0"),
    reaction("r", {"A": 2}, {"B": 1}, "f(k, A) - B / 3", reversible=True),
    event("e", "time >= 2", {"A": "poisson(4, 1, 9)"}, priority="1"),
    event("g", "A < 2", {"k": "k / 2"}, held=True, priority="2"),
)
SAMPLES = {"model.xml": SBML, "model.net": Path(__file__).with_name("network.net").read_text()}
ODD_WORDS = (
    "",
    "0",
    "-1",
    "0.5",
    "1e999",
    "NaN",
    "INF",
    "9" * 30,
    "t",
    "and",
    "é",
    "true",
    "false",
)


def mutated(text, chance):
    words = re.split(r"([\w.]+|<\w+/>|<ci> \w+ </ci>)", text)
    lines = text.split("\n")
    match chance.randrange(8):
        case 0:
            del lines[chance.randrange(len(lines))]
        case 1:
            lines.insert(chance.randrange(len(lines)), chance.choice(lines))
        case 2:
            return text[: chance.randrange(len(text))]
        case 3 | 4 if parts := re.findall(r'<\w+/>|<c[in][ >][^/]*/c[in]>| \w+="[^"]*"', text):
            old = chance.choice(parts)
            return text.replace(old, chance.choice(["", *(p for p in parts if p[0] == old[0])]), 1)
        case _:
            values = [i for i in range(1, len(words), 2) if not words[i - 1].endswith(("<", "</"))]
            words[chance.choice(values)] = chance.choice(
                [*ODD_WORDS, *chance.sample(words[1::2], 9)]
            )
            return "".join(words)
    return "\n".join(lines)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_loads_or_is_refused(tmp_path, name, trials=250):
    chance, outcomes, path = random.Random(1), Counter(), tmp_path / name
    for _ in range(trials):
        path.write_text(mutated(SAMPLES[name], chance), encoding="utf-8")
        try:
            model = sp.load(path, scale=chance.choice([None, 10]))
        except sp.StochpopError:
            outcomes["refused"] += 1
        else:
            outcomes["loaded"] += 1
            assert sp.parse(model.text) == model
    assert min(outcomes["refused"], outcomes["loaded"]) > 10


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_encodings_and_line_ends(tmp_path, name, encoding):
    (clean := tmp_path / name).write_text(SAMPLES[name])
    (saved := tmp_path / f"saved{name.upper()}").write_text(
        "\n" + SAMPLES[name], encoding=encoding, newline="\r\n"
    )
    assert sp.load(saved) == sp.load(clean)


@pytest.mark.parametrize("saved_as", ["iso-8859-2", "utf-8"])
def test_a_declared_encoding(tmp_path, saved_as):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><a name="Łódź"/>'
    (tmp_path / "a.xml").write_text(text, encoding=saved_as)
    assert read_xml(tmp_path / "a.xml").root.get("name") == "Łódź"


def test_prefixes_and_places():
    root = parse_xml('<m:a xmlns:m="urn:m">\n  <m:b/><isee:c isee:d="1"/></m:a>', "f").root
    assert [root.tag, *(child.tag for child in root)] == ["a", "b", "isee:c"]
    assert (str(root[0].place), root[1].get("isee:d")) == ("f:2:3", "1")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<!DOCTYPE sbml [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><sbml>&b;</sbml>', "DOCTYPE"),
        ('<!DOCTYPE sbml [<!ENTITY a SYSTEM "other.txt">]><sbml>&a;</sbml>', "DOCTYPE"),
        ('<!DOCTYPE sbml SYSTEM "other.dtd"><sbml/>', "DOCTYPE"),
        ("<sbml>" + "<a>" * 600, "nested more than"),
        ("<sbml>\n<a></b></sbml>", "<a> on line 2 is not closed"),
        ("<html/>", "<html> does not start a model"),
        ("", "not well-formed"),
    ],
    ids=range(7),
)
def test_xml_that_is_refused(tmp_path, text, words):
    (tmp_path / "a.xml").write_text(text)
    with pytest.raises(sp.StochpopError, match=words):
        sp.load(tmp_path / "a.xml")


def test_foreign_names_become_distinct_valid_ones():
    wishes = ["Birth Rate", "Birth_Rate", "t", "not", "2nd", "", "a·b", "m²", "värde", "$"]
    names = Names().for_all(wishes)
    assert (names["Birth_Rate"], names["värde"]) == ("Birth_Rate", "värde")
    model = sp.parse("\n".join(f"compartment {name} = 1" for name in names.values()))
    assert [stock.name for stock in model.network.stocks] == list(names.values())
