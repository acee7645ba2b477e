import os
import pickle

import numpy as np
import pandas as pd
import pytest

from stochpop.errors import FileError, ModelError, OptionError
from stochpop.examples.catalog import example, example_text, names, resolve, summary
from stochpop.folders import cache_folder
from stochpop.formats.files import load, save
from stochpop.formats.pop import grammar
from stochpop.formats.pop.builder import ModelBuilder
from stochpop.formats.pop.parser import parse
from stochpop.formats.pop.writer import portable_text, to_text
from stochpop.model.evaluate import evaluate, start_values


@pytest.mark.parametrize("name", names())
def test_example(name):
    model = resolve(f"example:{name}")
    network = model.network
    assert parse(to_text(model)) == model
    assert portable_text(model) == example_text(name)
    assert pickle.loads(pickle.dumps(model)).network.definitions == network.definitions
    assert network.stops or network.end_time
    assert summary(name)
    assert not network.warnings


def test_resolve(tmp_path):
    save(example("sir"), tmp_path / "sir.pop")
    assert resolve(tmp_path / "sir.pop") == resolve(example("sir")) != example("decay")
    with pytest.raises(OptionError, match="Did you mean 'sir'"):
        resolve("example:SIR")
    with pytest.raises(FileError, match="absent"):
        resolve(tmp_path / "absent.pop")
    with pytest.raises(FileError, match=r"\.pop"):
        save(example("sir"), tmp_path / "sir.docx")


@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\u2028"])
def test_text_from_a_word_processor(line_end):
    text = example_text("sir").replace("->", "→").replace(" ", "\u00a0").replace("\n", line_end)
    assert parse("\ufeff" + text) == example("sir")


def test_a_notebook_shows_text_as_text():
    html = parse("compartment X = 1 # <script>", "<b>")._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<b>" not in html


def test_data_files_are_matched_by_label_and_written_inline(tmp_path):
    (tmp_path / "c.csv").write_text(",old,young\nold,1,2\nyoung,3,4\n")
    (tmp_path / "n.csv").write_text("age,people\nold,10\nyoung,20\n")
    (tmp_path / "rain.csv").write_text("time,a,b\n0,1,5\n2,3,9\n")
    (tmp_path / "stay.csv").write_text("days\n1\n2\n6\n")
    (tmp_path / "m.pop").write_text(
        'dim age = young, old\nparam C[age, age] = table("c.csv")\n'
        'compartment N[age] = table(“n.csv”)\nlet rain = series("rain.csv", column="b")\n'
        'param stay ~ empirical("stay.csv")',
        encoding="utf-8",
    )
    model = load(tmp_path / "m.pop")
    values = start_values(model.network)
    assert [values[name] for name in ("C[young,old]", "N[young]", "stay")] == [3, 20, 3]
    assert evaluate(model.network.definitions["rain"], {}, 1) == 7
    assert ".csv" not in portable_text(model)
    assert parse(portable_text(model)) == model
    (tmp_path / "c.csv").write_text(",old,yung\nold,1,2\nyoung,3,4\n")
    with pytest.raises(ModelError, match="no label 'young'"):
        load(tmp_path / "m.pop")
    (tmp_path / "c.csv").unlink()
    with pytest.raises(FileError, match=r"m\.pop:2:27"):
        load(tmp_path / "m.pop")


def test_tables_that_are_turned_or_labelled_otherwise():
    start = "dim s = m, f\ndim a = x, y\ncompartment N[s, a] = table([[1, 2], [3, 4]], "
    turned = parse(start + 'rows=["x", "y"], columns=["m", "f"])').network
    assert (start_values(turned)["N[m,y]"], turned.warnings) == (3, ())
    foreign = parse(start + 'columns=["V1", "V2"])').network
    assert start_values(foreign)["N[m,y]"] == 2
    assert "V1" in foreign.warnings[0]


def test_the_builder_covers_the_language():
    built = (
        ModelBuilder()
        .comment("Everything")
        .dim("age", ["child", "adult"])
        .dim("patch", range(1, 4))
        .param("C[age, age]", np.array([[1, 2], [3, 4.5]]))
        .param("k", "normal(1, 0.1)", every=2, correlation=-0.5)
        .compartment("I[age]", 3)
        .continuous("X", 1e-7)
        .let("N", "sum(I)")
        .flow("I[a] ->", after="exponential(2)", servers=1, name="out[a in age]")
        .flow("-> X", "k", smooth=True)
        .at(1, {"X": 0, "I": [1, 2]}, every=2)
        .when("N > 3", "k = 0")
        .stop_at(5)
        .stop_when("N == 0")
        .step(0.1)
        .output("N")
        .observe("cases", "poisson(new(out))")
        .observe("X", "X")
        .prior("X", "gamma(1, 1)")
        .build()
    )
    assert built == parse("""
        dim age = child, adult
        dim patch = 1..3
        param C[age, age] = [[1, 2], [3, 4.5]]
        param k ~ normal(1, 0.1) every 2 correlation -0.5
        compartment I[age] = 3
        continuous X = 1e-7
        let N = sum(I)
        out[a in age]: I[a] -> after exponential(2) servers 1
        -> X @ k smooth
        at 1 every 2: X = 0; I = 1, 2
        when N > 3: k = 0
        stop at 5
        stop when N == 0
        step 0.1
        output N = N
        observe cases ~ poisson(new(out))
        observe X = X
        prior X ~ gamma(1, 1)
    """)
    assert parse(to_text(built)) == built


def test_the_builder_matches_labels():
    frame = pd.DataFrame({"old": [1, 2], "0-4": [3, 4]}, index=["old", "0-4"])
    builder = ModelBuilder().dim("age", "0-4", "old").param("C[age, age]", frame)
    builder.compartment("N[age]", {"old": 5, "0-4": 6}).param("w[age]", frame["old"])
    values = start_values(builder.build().network)
    assert [values[name] for name in ("C[old,0-4]", "N[0-4]", "w[0-4]")] == [3, 6, 2]


@pytest.mark.parametrize("value", [float("nan"), None, "1 # + 2", {1, 2}])
def test_the_builder_refuses_what_it_cannot_write(value):
    with pytest.raises(ModelError):
        ModelBuilder().param("a", value)


def test_the_grammar_cache_is_used_and_mended(tmp_path, monkeypatch):
    monkeypatch.setenv("STOCHPOP_CACHE_DIR", str(tmp_path / "cache"))
    parser, builds = grammar._build(), []
    monkeypatch.setattr(grammar, "_build", lambda: builds.append(1) or parser)
    uncached = grammar.statement_parser.__wrapped__
    assert uncached() is parser
    assert uncached().rules == parser.rules
    assert len(builds) == 1
    (file,) = (tmp_path / "cache").iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    assert uncached() is parser
    assert uncached() is not parser


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_an_unsafe_cache_folder_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("STOCHPOP_CACHE_DIR", str(tmp_path))
    assert cache_folder() == tmp_path
    tmp_path.chmod(0o777)
    assert cache_folder() is None
    (tmp_path / "file").touch()
    monkeypatch.setenv("STOCHPOP_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert cache_folder() is None


def test_a_model_settles_an_ambiguous_table_and_passes_on_its_warnings(tmp_path):
    (tmp_path / "rain.csv").write_text("date,mm\n03/04/2021,1\n03/05/2021,2\nTotal,3\n")
    text = 'compartment X = 0\nlet rain = series("rain.csv"{})'
    with pytest.raises(FileError, match='date_order="dmy"'):
        parse(text.format(""), folder=tmp_path)
    network = parse(text.format(', date_order="dmy"'), folder=tmp_path).network
    assert network.formulas[0].value.xs == (0, 30)
    assert any("Total" in warning or "total" in warning for warning in network.warnings)
