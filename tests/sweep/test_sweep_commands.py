import html
import json
import re
import shlex

import pytest

from stochpop.cli.main import main

STUDIES = {
    "sweep --vary T=2:4:1 --baseline T=3": "Differences are from T = 3",
    "sweep --vary T=2,3 --vary I=1:9 --method poisson": "95% CI of difference",
    "sweep --vary T=2:8 --vary I=1:9 --method euler": "difference",
    "sweep --vary T=2,3 --vary I=1,2 --vary S=10,20": "mean infected",
    "sweep --elasticities --set T=3": "elasticity of infected",
    "sweep --sobol --vary T=1:3 --vary I=1:4 --samples 64": "first order",
    "optimize --vary T=1:2 --vary I=1:3 --maximize infected": "The greatest mean infected is",
}


@pytest.mark.parametrize(
    "study",
    [
        pytest.param(s, marks=[pytest.mark.slow] * s.startswith("sweep --vary T=2,"))
        for s in STUDIES
    ],
)
def test_the_command_in_a_report_gives_the_same_numbers(study, capsys, tmp_path):
    name, *options = study.split()
    arguments = [name, "example:sir", *options, "--runs", "20", "--seed", "1", "--until", "5"]
    assert main(arguments) == 0
    assert STUDIES[study] in capsys.readouterr().out
    assert main([*arguments, "--json", "--report", str(tmp_path / "r.html")]) == 0
    data = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert data.keys() >= ({"points"} if name == "sweep" else {"params", "value", "ci"})
    page = (tmp_path / "r.html").read_text()
    command = html.unescape(re.search(rf"stochpop {name} example:sir[^<]*", page)[0])
    assert main([*shlex.split(command)[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == data


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--vary NAME=START:STOP:STEP"),
        ("--vary T=1 --vary T=2", "twice"),
        ("--vary T=a,b", "cannot read --vary T"),
        ("--vary T=1,2 --baseline T", "NAME=NUMBER"),
    ],
)
def test_a_mistake_gets_status_2(options, message, capsys):
    assert main(["sweep", "example:sir", *options.split()]) == 2
    assert message in capsys.readouterr().err
