import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import stochpop as sp
from stochpop.ensemble.statistics import student_quantile

SUFFIXES = [".csv", ".parquet", ".nc"]
AWKWARD = sp.parse("""
    # <b>β</b>
    dim site = "a/b", c
    compartment β[site] = 9
    compartment time = 3
    loss[s in site]: β[s] -> @ β[s]
    stop at 1
    output time = 0.1 * β[c]
    output gone = first(β[c] == 0)""")


@pytest.fixture(scope="module")
def sir():
    return sp.run("example:sir", runs=500, seed=1, params={"T": 5}, times=range(101))


def test_statistics(sir):
    values, row = sir.outputs["infected"], sir.summary().loc["infected"]
    interval = stats.t.interval(0.95, 499, values.mean(), stats.sem(values))
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(interval)
    assert row["sd"] == pytest.approx(values.std(ddof=1))
    assert list(row[["min", "2.5%", "50%", "97.5%", "max"]]) == pytest.approx(
        np.percentile(values, [0, 2.5, 50, 97.5, 100])
    )
    np.testing.assert_allclose(sir.correlations(), sir.to_pandas().corr())


@pytest.mark.parametrize("degrees", [1, 2, 3, 4, 9, 300, 301, 10**6])
@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
def test_student_quantiles(confidence, degrees):
    expected = stats.t.ppf((1 + confidence) / 2, degrees)
    assert student_quantile(confidence, degrees) == pytest.approx(expected, rel=1e-7)


def test_missing_values_are_counted_and_left_out():
    result = sp.run(AWKWARD, runs=2000, seed=1)
    gone, summary = result.outputs["gone"], result.to_json()["outputs"]["gone"]
    assert 0 < summary["n"] == np.isfinite(gone).sum() < 2000
    assert summary["mean"] == pytest.approx(np.nanmean(gone))
    assert f"in {2000 - summary['n']:,} of 2,000 runs" in result.warnings[0]


def test_views(sir):
    dataset = sir.to_xarray()
    assert dataset["I"].dims == ("run", "time")
    np.testing.assert_allclose(dataset["I"].mean("run"), dataset["series_mean"].sel(variable="I"))
    titles = [panel.get_title("left") for panel in sir.plot().axes]
    assert titles == ["S", "I", "R", "infected", "duration"]
    assert sir.plot("I")._repr_png_().startswith(b"\x89PNG")
    marked_up = sp.run(sp.parse("compartment X = 1", name="<script>"), runs=2)
    assert "&lt;script&gt;" in marked_up._repr_html_()


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.summary(), second.summary())
    pd.testing.assert_frame_equal(first.to_pandas(), second.to_pandas())
    assert first.series.keys() == second.series.keys()
    for name, series in first.series.items():
        np.testing.assert_array_equal(series.runs, second.series[name].runs)
        np.testing.assert_allclose(series.sd, second.series[name].sd, atol=1e-12)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "options",
    [{}, {"times": [1, 0, 0.5]}, {"method": "poisson", "dt": 0.1}, {"method": "ode", "times": [1]}],
)
def test_a_saved_result_reads_back_and_repeats(tmp_path, suffix, options):
    result = sp.run(AWKWARD, runs=300, params={"β[c]": 4}, out=tmp_path / f"a{suffix}", **options)
    result.save(tmp_path / f"b{suffix}")
    for name in "ab":
        loaded = sp.load_result(tmp_path / f"{name}{suffix}")
        assert_same(loaded, result)
        assert_same(loaded.repeat(), result)
        assert (loaded.model.text, loaded.record.version) == (AWKWARD.text, sp.__version__)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_format_version_1_still_open(suffix):
    loaded = sp.load_result(Path(__file__).parent / "format_1" / f"lamps{suffix}")
    assert (loaded.runs, loaded.seed, loaded.record.params) == (3, 1, {"N": 4})
    assert loaded.series["x"].runs[:, 0].tolist() == [4, 4, 4]
    assert (loaded.outputs["dark"] > loaded.outputs["one_left"]).all()


def test_series_that_were_not_kept_are_still_saved(tmp_path, sir):
    sir.repeat(keep=3).save(tmp_path / "all.nc")
    with xr.open_dataset(tmp_path / "all.nc", engine="h5netcdf") as saved:
        xr.testing.assert_equal(saved, sir.to_xarray())


def test_a_csv_file_is_a_plain_table(tmp_path, sir):
    sir.save(tmp_path / "runs.csv")
    table = pd.read_csv(tmp_path / "runs.csv")
    assert list(table) == ["run", "time", "S", "I", "R", "infected", "duration"]
    assert table.groupby("time")["I"].mean().to_numpy() == pytest.approx(sir.series["I"].mean)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_run_leaves_the_old_file_whole(tmp_path, suffix):
    path = tmp_path / f"old{suffix}"
    path.write_text("precious")
    with pytest.raises(sp.RunError):
        sp.run(sp.parse("compartment X = 1\nX -> @ -1"), runs=8, out=path)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "precious")]


def test_files_that_cannot_be_read_are_refused(tmp_path, sir):
    sir.save(path := tmp_path / "runs.csv")
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-5]))
    with pytest.raises(sp.FileError, match="damaged"):
        sp.load_result(path)
    description = tmp_path / "runs.csv.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"format_version": 99}))
    with pytest.raises(sp.FileError, match="upgrade"):
        sp.load_result(path)
    with pytest.raises(sp.FileError, match="cannot read"):
        sp.load_result(tmp_path / "absent.nc")


def test_progress_rises_to_the_total():
    seen = []
    sp.run(
        "example:sir",
        runs=40_000,
        threads=2,
        progress=lambda done, total: seen.append(done / total),
    )
    assert len(seen) > 2
    assert seen == sorted(seen)
    assert seen[-1] == 1
