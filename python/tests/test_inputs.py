"""What may be given, and what is refused."""

import array
import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import driftgrid as dg
from driftgrid import _keywords, _native, _settings
from driftgrid._keywords import CheckSettings, SweepSettings, TraceSettings

DECAY = dg.Model.parse(
    "positive = true\nstate = { x = 1, y = 1 }\nparameters.k = 1\nequations = { x = '-k*x', y = '0' }"
)
STARTS = np.array([1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    "members",
    [
        *({"x": STARTS.astype(kind)} for kind in ("f2", "f4", ">f8", "g", "i1", "u8", "O")),
        {"x": [1, Fraction(2), Decimal(3)], "k": 1},
        {"x": range(1, 4)},
        {"x": array.array("i", [1, 2, 3])},
        {"x": np.array([3.0, 0, 2, 0, 1])[::-2], "y": np.broadcast_to(1.0, 3)},
        {"x": np.frombuffer(b"\0" + STARTS.tobytes(), offset=1)},
        {"x": np.ma.array(STARTS)},
        pd.DataFrame({"x": pd.array([1, 2, 3], "Int64"), "site": pd.Categorical(list("aba"))}, index=[9, 4, 7]),
        np.rec.fromarrays([np.ones(3, "i1"), STARTS], names="k,x"),
        np.asfortranarray(np.column_stack([STARTS, STARTS])),
    ],
)
def test_members_come_in_any_real_type_and_stride(members):
    np.testing.assert_allclose(dg.sweep(DECAY, members=members, t_end=1).final[:, 0], STARTS / np.e, rtol=1e-9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"members": {"x": [1, np.nan]}}, "members['x'][1] is nan"),
        ({"members": {"x": [1, None]}}, "members['x'] holds 'None'"),
        ({"members": pd.DataFrame({"x": pd.array([1, None], "Float64")})}, "members['x']"),
        ({"members": {"x": np.ma.array([1, 2], mask=[0, 1])}}, "masked"),
        ({"members": {"x": [1j]}}, "no real number"),
        ({"members": {"x": ["1.5"]}}, "no real number"),
        ({"members": {"x": [10**400]}}, "too large"),
        ({"members": {"x": [[1, 2]]}}, "the shape (1, 2)"),
        ({"members": {"x": [[1, 2], [3]]}}, "different lengths"),
        ({"members": {"x": [1, 2], "k": [1]}}, "`k` has 1 value, and `x` has 2"),
        ({"members": {"x": []}}, "empty"),
        ({"members": {"x": [1, -1]}}, "members, row 1"),
        ({"members": {"kk": [1]}}, "`kk` is no state or parameter"),
        ({"members": {"site": ["a"]}}, "no column is named"),
        ({"members": {0: [1]}}, "a name in members is 0"),
        ({"members": pd.DataFrame([[1, 2]], columns=["x", "x"])}, "two columns"),
        ({"members": np.ones((4, 3))}, "a column for each of ['x', 'y']"),
        ({"members": {"x": [1]}, "set": {"x": 1}}, "set['x']: `x` is already given by a column of members"),
        ({"grid": {"z": [1]}}, "grid['z']: `z` is no state"),
        ({"grid": {"x": (1, 2, 64)}}, "'1:2:64'"),
        ({"grid": {"x": "1:2"}}, "LO:HI:N"),
        ({"grid": [1, 2]}, "must be a mapping"),
        ({"set": {"k": [1, 2]}}, "one number"),
        ({"t_end": np.inf}, "t_end is inf"),
        ({"t_end": "3"}, "no real number"),
        ({"threads": -1}, "whole number"),
        ({"steps": 2**40}, "whole number"),
        ({"steps": 10, "dt": 0.1}, "steps takes the place of dt"),
        ({"method": "rk4"}, "one of 'cdc'"),
        ({"method": "kahan", "nodes": 3}, "nodes belongs to method='cdc'"),
        ({"observe": ["size"]}, "one of 'range'"),
        ({"atol": 1e-9}, "Give rtol too"),
        ({"save_at": [200]}, "change t_start or t_end"),
        ({"save_at": [1], "save_interval": 1}, "Give one"),
        ({"sample": "sobol"}, "count"),
        ({"range": {"x": (1, 2)}}, "range needs sample and count"),
        ({"shard": (2, 2)}, "no shard 2/2"),
        ({"shard": (0, 0)}, "no shard 0/0"),
        ({"resume": True}, "Give out too"),
        ({"backend": "cpu", "precision": "f32"}, "backend='gpu'"),
        ({"grid": {"x": "1:2:1000000", "k": "1:2:1000000"}}, "no_members=True"),
        ({"grid": {"x": "1:2:1000000"}, "rtol": 1e-6, "save_interval": 1e-4, "out": "run"}, "TB of memory"),
    ],
)
def test_bad_input_is_a_value_error_without_flags(settings, message):
    with pytest.raises(ValueError, match=re.escape(message)) as raised:
        dg.sweep(DECAY, **settings)
    assert "--" not in str(raised.value)


def test_unknown_keywords_and_models_are_named():
    with pytest.raises(TypeError, match="The nearest is 't_end'"):
        dg.sweep(DECAY, tend=1)
    with pytest.raises(TypeError, match="'grid'"):
        dg.trace(DECAY, grid={"x": [1]})
    with pytest.raises(ValueError, match=r"`lorenz`\. Model\.built_in\(\)"):
        dg.sweep("lorentz")
    with pytest.raises(ValueError, match=r"\| equations.x = 'x --dt'"):
        dg.Model.parse("state.x = 1\nequations.x = 'x --dt'")


def test_a_users_own_text_is_never_respelled():
    with pytest.raises(ValueError, match="cannot read a --dt 1 the same command.csv"):
        dg.sweep(DECAY, members="a --dt 1 the same command.csv")
    Path("starts.csv").write_text("x,a --rtol 1\n1,2\n")
    with pytest.warns(dg.DriftgridWarning, match="the column `a --rtol 1`"):
        dg.sweep(DECAY, members="starts.csv", t_end=1)


def test_warnings_and_notes_name_keywords(caplog):
    with pytest.warns(dg.DriftgridWarning, match="With rtol the times are met"):
        dg.sweep(DECAY, t_end=1, steps=30, save_at=[0.55], out="run", no_report=True)
    with pytest.warns(dg.DriftgridWarning, match="With rtol the times are met"):
        dg.load("run")
    with pytest.warns(dg.DriftgridWarning, match="raise until_steady, which"):
        dg.sweep(DECAY, t_end=1, until_steady=1e-9, out="steady", no_report=True)
    with pytest.warns(dg.DriftgridWarning, match="raise until_steady, which"):
        assert "--until-steady" in dg.load("steady").summary["warnings"][0]
    with caplog.at_level("INFO", "driftgrid"):
        dg.sweep("robertson", backend="cpu")
    assert "under step control, with rtol=1e-8" in caplog.text


def test_every_flag_of_the_command_is_a_keyword(command):
    flags = {
        flag.replace("-", "_")
        for flag in re.findall(r"^ +(?:-\w, )?--([a-z-]+)", command("sweep --help").stdout, re.MULTILINE)
    }
    assert flags - {"help", "json"} == SweepSettings.__optional_keys__
    assert all(re.search(rf"\b{keyword}\b", dg.sweep.__doc__) for keyword in SweepSettings.__optional_keys__)


@pytest.mark.parametrize(
    ("function", "annotated"), [("sweep", SweepSettings), ("trace", TraceSettings), ("check", CheckSettings)]
)
def test_the_annotations_have_the_keywords_of_the_librarys_table(function, annotated):
    assert set(_settings.converters(function)) == annotated.__optional_keys__


def test_the_annotations_have_the_choices_of_the_librarys_table():
    choices = {keyword.name: tuple(keyword.choices) for keyword in _native.keywords("sweep") if keyword.choices}
    assert choices == {
        "method": get_args(_keywords.Method),
        "corrector": get_args(_keywords.Corrector),
        "observe": get_args(_keywords.Observable),
        "backend": get_args(_keywords.Backend),
        "precision": get_args(_keywords.Precision),
    }


def test_a_resume_warns_of_a_keyword_that_comes_too_late():
    dg.sweep(DECAY, t_end=1, out="run", no_report=True)
    with pytest.warns(dg.DriftgridWarning, match="without audit=50, .* with force=True and without resume=True"):
        dg.sweep(DECAY, t_end=1, out="run", resume=True, audit=50)


@pytest.mark.parametrize("varying", ["neither", "growth", "interactions", "both"])
def test_random_communities_agree_with_scipy(varying):
    random = np.random.default_rng(1)
    growth, starts = random.uniform(0.5, 1, (2, 5, 3))
    interactions = random.normal(0, 0.2, (5, 3, 3)) - np.eye(3)
    growth = growth if varying in ("growth", "both") else growth[0]
    interactions = interactions if varying in ("interactions", "both") else interactions[0]
    final = dg.sweep(dg.Model.lotka_volterra(growth, interactions), members=starts, t_end=3, rtol=1e-11).final
    for r, a, start, found in zip(
        np.broadcast_to(growth, (5, 3)), np.broadcast_to(interactions, (5, 3, 3)), starts, final
    ):
        exact = solve_ivp(lambda _, x, r, a: x * (r + a @ x), (0, 3), start, "DOP853", args=(r, a), rtol=1e-12, atol=0)
        np.testing.assert_allclose(found, exact.y[:, -1], rtol=1e-9)


def test_a_community_has_the_shapes_that_it_is_given():
    same = dg.Model.lotka_volterra([1], -np.ones((4, 1, 1)))
    np.testing.assert_allclose(dg.sweep(same, grid={"x1": [0.1, 2]}).final, np.ones((8, 1)))
    for growth, interactions in [([1, 1], np.eye(3)), (np.ones((2, 2)), np.ones((3, 2, 2))), ([], np.eye(0))]:
        with pytest.raises(ValueError, match="shape"):
            dg.Model.lotka_volterra(growth, interactions)
    with pytest.raises(ValueError, match=re.escape("interactions[0, 1] is nan")):
        dg.Model.lotka_volterra([1, 1], [[1, np.nan], [1, 1]])
    with pytest.raises(ValueError, match="has 3 values, and `a_x1_x1` has 4"):
        dg.sweep(same, members={"x1": STARTS})
