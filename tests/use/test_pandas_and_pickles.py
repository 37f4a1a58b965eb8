"""Timestamps, DataFrames, pickles and the feedback law, from Python."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import fipscli
from tests.use.support import LAG, lag_optimum

HOURS = pd.date_range("2024-03-31", periods=24, freq="h", tz="Europe/Berlin")  # summer time begins


def following(stamps):
    table = {"x": stamps, "y": np.sin(np.arange(24) * np.pi / 12), "time_unit": "h", "period": 24}
    problem = {"period": 24, "tables": {"w": table}, "states": ["x"], "dynamics": {"x": "w(t) - x"}}
    return fipscli.solve(problem, N=9, checks=False)


def test_timestamps_and_spans_are_read_on_the_tables_clock():
    result, spans = following(HOURS), HOURS - HOURS[0]
    stamps = (HOURS, HOURS.tz_convert("UTC"), HOURS.tz_localize(None), [each.isoformat() for each in HOURS])
    for times in (*stamps, pd.Series(HOURS), spans, list(spans.to_numpy()), spans.to_pytimedelta()):
        assert_allclose(result.sample(times)["x"], result.sample(range(24))["x"], atol=1e-12)
    faults = {"skips": "2024-03-31 02:30", "missing": [HOURS[0], pd.NaT], "needs a date": "06:00"}
    for words, times in faults.items():
        with pytest.raises(fipscli.InputError, match=words):
            result.sample(times)


def test_a_table_of_one_day_and_no_clock_at_all():
    daily = following([f"{hour:02d}:00" for hour in range(24)])
    assert_allclose(daily.sample(["06:30", np.datetime64("2030-01-05T18:00").item()])["t"], [6.5, 18])
    plain = fipscli.solve(LAG, checks=False)
    faults = [(daily, HOURS, "has a time zone"), (plain, HOURS, "no table"), (plain, timedelta(1), "unit")]
    for result, times, words in faults:
        with pytest.raises(fipscli.InputError, match=words):
            result.sample(times)
    with pytest.raises(fipscli.InputError, match="no feedback law"):
        plain.control(0, [1])


def test_a_dataframe_serves_as_cases():
    cases = pd.DataFrame({"a": [2, 1]}, index=pd.Index(["quick", "slow"], name="kind"))
    table = fipscli.sweep(LAG, cases=cases, plot=False, checks=False).table
    assert_allclose(table["objective"], lag_optimum(np.array([2, 1])))
    assert list(table["label_kind"]) == ["quick", "slow"]
    faults = {"unknown column": {"a": [1], "b": [2]}, "equal length": {"a": [1], "T": [1, 2]}}
    faults |= {"not a number": {"a": [np.nan]}, "same name": pd.DataFrame([[1, 2]], columns=["a", "a"])}
    for words, columns in faults.items():
        with pytest.raises(fipscli.InputError, match=words):
            fipscli.sweep(LAG, cases=columns)


def test_a_result_from_another_process_samples_and_saves(tmp_path):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = pool.submit(fipscli.feedback, LAG, N=5).result()
    result = pickle.loads(pickle.dumps(result))
    assert_allclose(result.sample(result.trajectory["t"])["x"], result.trajectory["x"], atol=1e-10)
    result.save(tmp_path)
    assert {"solution.png", "adfe.png", "feedback.png", "costates.csv"} <= {path.name for path in tmp_path.iterdir()}
    opened = pickle.loads(pickle.dumps(fipscli.open_result(tmp_path)))
    assert_allclose(opened.control(1, {"x": 2}), result.control(1, [2]))


def test_a_branch_is_pickled():
    branch = fipscli.branch(LAG, {"a": np.array([1, 1.1])}, max_points=2)
    assert pickle.loads(pickle.dumps(branch)).plot().axes


def test_the_law_holds_an_unstable_cycle():
    text = LAG.replace("-a*x", "a*x").replace("[u]", "{u: {min: -9, max: 9}}")
    held = fipscli.feedback(text, {"x": 3, "u": 1}, checks=False)
    start = held.sample([0])["x"] + 1
    run = solve_ivp(lambda t, x: x + held.control(t, x) + np.cos(t), (0, 7), start, rtol=1e-7, atol=1e-9)
    assert_allclose(run.y[0] - held.sample(run.t)["x"], np.exp(-2 * run.t), atol=1e-5)  # K = 1 + sqrt(1 + 3)
    assert held.control(0, [100]) == [-9]
    with pytest.raises(fipscli.InputError, match="each state: x"):
        held.control(0, [1, 2])
