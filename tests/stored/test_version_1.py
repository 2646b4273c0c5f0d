"""What users stored with format version 1 must always open. Never write these files anew."""

from pathlib import Path

import pytest
from pytest import approx

import experiments
from simulator import load_results, simulate
from tests.invented import assert_balanced, costs

STORED = Path(__file__).with_name("version-1")
# 4 kWh are traded at 0.20, and the café buys 2 more at 0.30.
COSTS = {"café": 1.4, "roof-1": -0.4, "roof-2": -0.4}


def test_the_scenario_and_the_sweep_still_run():
    assert costs(simulate(STORED / "scenario.yaml")) == approx(COSTS)
    runs = experiments.sweep(STORED / "sweep.yaml", workers=0).runs
    assert list(runs["gain"]) == approx([0.8, 0.8, 0.4, 0.4])


def test_the_run_opens_whole():
    results = load_results(STORED / "run")
    assert results.complete and costs(results) == approx(COSTS)
    assert all(len(results.table(name)) for name in results.names)
    assert results.summary()["traded_kwh"] == approx(4)
    assert_balanced(results)


def test_the_sweep_the_comparison_and_the_study_open_whole():
    sweep, comparison, study = (
        experiments.load(STORED / n) for n in ("sweep", "comparison", "study")
    )
    assert list(sweep.summary()["gain"]) == approx([0.8, 0.4]) and len(sweep.table("bills")) == 12
    assert comparison.gains()["bill_sharing"]["café"] == approx(4 * 0.30)
    assert study.tables["The illustrative example"]["cost"].sum() == approx(0.631, abs=1e-3)


@pytest.mark.parametrize("kind", ["run", "sweep", "comparison", "study"])
def test_each_gives_a_report_and_a_workbook(kind, tmp_path):
    assert "data-figure" in experiments.report(STORED / kind, tmp_path / "r.html").read_text(
        "utf-8"
    )
    assert experiments.export(STORED / kind, tmp_path / "all.xlsx")[0].stat().st_size
