"""The arrays hold the command's numbers, bit for bit, and those are right."""

import io
import pickle
import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import driftgrid as dg

ROOT = Path(__file__).parents[2]
POLE = "state.x = 1\nparameters.k = 1\nequations.x = 'k*x^2'"

SWEEPS = [
    (
        "lv-bihamiltonian --grid u1=0.5:1.5:9 --grid u2=1.5,2 --t-end 5",
        {"grid": {"u1": "0.5:1.5:9", "u2": [1.5, 2]}, "t_end": 5},
    ),
    (
        "predator-prey --grid x=2:60:5:log --t-end 9 --dt 0.5 --method kahan --save-interval 1.5 --observe range,period",
        {
            "grid": {"x": "2:60:5:log"},
            "t_end": 9,
            "dt": 0.5,
            "method": "kahan",
            "save_interval": 1.5,
            "observe": "range,period",
        },
    ),
    (
        "predator-prey --sample lhs --count 7 --seed 3 --range x=1:9:log --max-drift 1e-9 --corrections 2 --shard 1/2",
        {
            "sample": "lhs",
            "count": 7,
            "seed": 3,
            "range": {"x": (1, 9, "log")},
            "max_drift": 1e-9,
            "corrections": 2,
            "shard": (1, 2),
        },
    ),
    (
        "rossler --grid c=2.5,5.7 --set a=0.19 --rtol 1e-8 --order 12 --t-end 400 --peaks x --observe regime --save-at 3,1",
        {
            "grid": {"c": [2.5, 5.7]},
            "set": {"a": 0.19},
            "rtol": 1e-8,
            "order": 12,
            "t_end": 400,
            "peaks": "x",
            "observe": ["regime"],
            "save_at": [3, 1],
        },
    ),
    (
        "rosenzweig-macarthur --grid K=2,30 --t-start 1 --steps 4000 --extinction 1e-6 --log-states --save-interval 9.9",
        {
            "grid": {"K": [2, 30]},
            "t_start": 1,
            "steps": 4000,
            "extinction": 1e-6,
            "log_states": True,
            "save_interval": 9.9,
        },
    ),
    (
        "pendulum --t-end -3 --dt 0.1 --precision df64 --sensitivity q --save-interval 1",
        {"t_end": -3, "dt": 0.1, "precision": "df64", "sensitivity": "q", "save_interval": 1},
    ),
]


def assert_holds(columns, file):
    table = pd.read_csv(file)
    assert list(columns) == list(table)
    for name, column in columns.items():
        expected = table[name].fillna("") if column.dtype.kind == "U" else table[name]
        assert column.tobytes() == np.array(expected.tolist(), column.dtype).tobytes(), name


@pytest.mark.parametrize(("flags", "keywords"), SWEEPS)
def test_a_sweep_and_a_loaded_folder_hold_what_the_command_writes(command, flags, keywords):
    command(f"sweep {flags} --out run --no-report")
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        results = dg.sweep(flags.split()[0], **keywords), dg.load("run")
    assert len(warned) == 2 * len(results[1].summary["warnings"])
    for result in results:
        assert_holds(result.columns, "run/members.csv")
        assert result.final.tobytes() == result.to_pandas()[[f"{x}_final" for x in result.states]].to_numpy().tobytes()
        if "--peaks" in flags:
            assert_holds(result.events, "run/events.csv")
        if "--save" in flags:
            member, t = np.meshgrid(result.columns["member"], result.times, indexing="ij")
            reached = ~np.isnan(result.trajectories[:, :, 0])
            rows = {"member": member, "t": t, **result.saved}
            assert_holds({name: values[reached] for name, values in rows.items()}, "run/trajectories.csv")
    ours, theirs = (
        {k: v for k, v in result.summary.items() if k not in ("seconds", "files", "bytes")} for result in results
    )
    assert ours == theirs


@pytest.mark.filterwarnings("ignore:starts.csv. the column `site`")
def test_members_from_memory_are_those_of_a_file(command):
    table = pd.DataFrame({"site": ["007", "b, c", "d"], "x": [0.1 + 0.2, 2, 3], "alpha": [1, 2, 3]})
    table.to_csv("starts.csv", index=False)
    command("sweep predator-prey --members starts.csv --grid y=1,2 --t-end 3 --out run --no-report")
    expected = dg.load("run").to_pandas()
    assert list(expected["site"]) == ["007", "007", "b, c", "b, c", "d", "d"]
    for members, out in [(table, None), (Path("starts.csv"), None), (table, "again")]:
        result = dg.sweep("predator-prey", members=members, grid={"y": [1, 2]}, t_end=3, out=out)
        pd.testing.assert_frame_equal(result.to_pandas(), expected, check_exact=True)
    assert Path("again/members.csv").read_bytes() == Path("run/members.csv").read_bytes()
    resumed = dg.sweep("predator-prey", members=table, grid={"y": [1, 2]}, t_end=3, out="again", resume=True)
    assert np.array_equal(resumed.final, result.final)
    with pytest.raises(ValueError, match="table of members"):
        dg.sweep("predator-prey", members=table[:2], grid={"y": [1, 2]}, t_end=3, out="again", resume=True)


@pytest.mark.parametrize("format", ["1", "2", "3", "3-tangents", "3-densities"])
def test_released_folders_load(format):
    folder = ROOT / f"tests/data/format-{format}/finished"
    with warnings.catch_warnings(action="ignore"):
        result = dg.load(folder)
    expected = pd.read_csv(folder / "members.csv")
    assert np.array_equal(result.final[:, 0], expected["x_final"])
    assert np.array_equal(result.trajectories[:, -1], result.final)


def test_a_folder_that_was_cut_short_is_refused():
    dg.sweep("predator-prey", grid={"x": [2, 3]}, out="run", no_report=True)
    Path("run/members.csv").write_text("".join(Path("run/members.csv").read_text().splitlines(True)[:-1]))
    with pytest.raises(ValueError, match="members.csv has changed"):
        dg.load("run")


def test_a_failed_member_warns_and_has_no_later_states():
    with pytest.warns(dg.DriftgridWarning, match="1 member") as warned:
        result = dg.sweep(dg.Model.parse(POLE), grid={"k": [-1, 1]}, t_end=2, rtol=1e-10, save_at=[0.5, 2])
    assert warned[0].filename == __file__
    assert list(result.status) == ["ok", "diverged"]
    np.testing.assert_allclose(result.trajectories[:, :, 0], [[2 / 3, 1 / 3], [2, np.nan]], rtol=1e-8)


@pytest.mark.parametrize(("flags", "keywords"), [("--dt 0.5", {"dt": 0.5}), ("--rtol 1e-8", {"rtol": 1e-8})])
@pytest.mark.filterwarnings("ignore:the results are not accurate")
def test_a_trace_is_the_commands(command, flags, keywords):
    trace = dg.trace("pendulum", set={"q": 1}, t_end=5, **keywords)
    assert_holds(trace, io.StringIO(command(f"trace pendulum --set q=1 --t-end 5 {flags}").stdout))
    assert trace.trajectory.shape == (len(trace.times), 2) and trace.times[-1] == 5


def test_a_check_passes_or_warns():
    settings = {"grid": {"u1": "0.1:0.5:9"}, "t_end": 2, "precision": "df64", "subset": 4}
    agreement = dg.check("lv-reversible", **settings)
    assert agreement["passed"] and agreement["members"] == 4
    with pytest.warns(dg.DriftgridWarning, match="disagrees on 4 of 4"):
        assert not dg.check("lv-reversible", **settings, tolerance=1e-30)["passed"]


def test_xarray_has_a_dimension_for_each_axis():
    model = dg.Model.parse("state.x = 1\nparameters = { period = 1, c = 0 }\nequations.x = 'c - x/period'")
    grid = {"x": [3, 1, 2], "period": [0.5, 2]}
    data = dg.sweep(model, members={"c": [0, 1]}, grid=grid, t_end=1, save_at=[0.25, 1]).to_xarray()
    assert dict(data["x"].sizes) == {"row": 2, "x_init": 3, "period_": 2, "t": 2}
    rest = data["c"] * data["period_"]
    assert abs(data["x"] - rest - (data["x_init"] - rest) * np.exp(-data["t"] / data["period_"])).max() < 1e-9
    assert dict(dg.sweep(model, grid=grid, shard=(0, 2)).to_xarray().sizes) == {"member": 3}


def test_a_result_shows_its_report_and_survives_pickling():
    model = dg.Model.parse("name = '<script>'\n" + dg.Model.open("pendulum").source.replace("name =", "#"))
    result = dg.sweep(model, grid={"q": "0.5:2:8", "p": "0:0.5:8"}, t_end=5)
    assert "drift-map" in result.report() and "<script>" not in result.report()
    assert "member-orbit" in dg.sweep(model, t_end=5).report()
    copy = pickle.loads(pickle.dumps(result))
    assert np.array_equal(copy.final, result.final) and "64 ok" in repr(copy) and copy.summary == result.summary
    with pytest.raises(ValueError, match="save_at"):
        _ = result.trajectories


def test_a_model_keeps_its_series_when_pickled_and_reports_its_outputs():
    Path("rain.csv").write_text("day,rain\n0,0\n2,4\n")
    text = "state.x = 0\nequations.x = 'rain'\nforcing.rain.file = 'rain.csv'\noutputs.twice = '2*x'"
    pickled = pickle.dumps(dg.Model.parse(text))
    Path("rain.csv").unlink()
    model = pickle.loads(pickled)
    result = dg.sweep(model, t_end=2, save_at=[1, 2], rtol=1e-9)
    assert model.outputs == ["twice"] and result.trajectories.shape == (1, 2, 1)
    np.testing.assert_allclose(result.saved["twice"], [[2, 8]])
    np.testing.assert_allclose(result.columns["twice_final"], [8])
    assert result.to_xarray().twice.shape[-1] == 2
    with pytest.raises(ValueError, match="rain.csv"):
        dg.Model.parse(text)


def test_the_examples_run(capsys):
    drift = runpy.run_path(str(ROOT / "examples/drift_map.py"))["drift"]
    assert 0 < drift.max() < 1e-6 and Path("drift-map.png").stat().st_size > 10_000
    example = runpy.run_path(str(ROOT / "examples/fit.py"))
    # With 2% of noise in 98 counts, each parameter is known to about 1%.
    np.testing.assert_allclose(example["fit"].x, [1.1, 0.8, 0.9, 0.7], rtol=0.03)
    assert "d = 0.7" in capsys.readouterr().out
