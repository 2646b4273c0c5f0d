"""What users stored with version 1.1 must always open. Never write these files anew."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import experiments
from simulator import InputError, load_results, simulate
from tests.experiments.reports.browser import text_of
from tests.invented import assert_balanced, costs

STORED = Path(__file__).with_name("version-1.1")
# Each day is a month of its own. The café gets all its 24 kWh from the roof, the shop 24 of 72.
# The pool's 2 kW cost 4, and the roof's 20.50 less 9.60 are split.
COSTS = {"café": 2 * (4.8 + 0.5 + 1 + 5.45), "shop": 2 * (4.8 + 14.4 + 0.5 + 3 + 5.45), "roof": 0}
REFERENCE = {"café": 2 * (7.2 + 0.5 + 2), "shop": 2 * (21.6 + 0.5 + 6), "roof": 0}


@pytest.mark.parametrize(
    "open_it", [lambda: load_results(STORED / "run"), lambda: simulate(STORED / "scenario.yaml")]
)
def test_the_run_opens_whole_with_its_savings_and_runs_again_to_the_same(open_it):
    results = open_it()
    assert costs(results) == approx(COSTS) and costs(results, "reference_cost") == approx(REFERENCE)
    assert results.summary()["members_paying_more"] == 2
    assert all(len(results.table(name)) for name in results.names)
    assert_balanced(results)


@pytest.mark.parametrize("kind", ["run", "stopped", "sweep", "comparison"])
def test_each_gives_a_report_and_a_workbook(kind, tmp_path):
    page = experiments.report(STORED / kind, tmp_path / "r.html").read_text("utf-8")
    assert "data-figure" in page and (kind == "sweep" or "café pays" in page)
    assert experiments.export(STORED / kind, tmp_path / "all.xlsx")[0].stat().st_size


def test_its_statements_have_both_bills(tmp_path):
    page = text_of(experiments.statements(STORED / "run", tmp_path)[0])
    assert "You pay 4.10 EUR more than without the project." in page
    assert "Energy from members 48.00 kWh × 0.20 9.60" in page
    assert "Without the project Energy from the grid 9.60 Network 4.80" in page


def test_statements_of_version_1_0_have_the_bill_and_the_saving(tmp_path):
    page = text_of(experiments.statements(STORED.with_name("version-1") / "run", tmp_path)[0])
    assert "You save 0.40 EUR" in page and "Energy from the grid 2.00 kWh × 0.30 0.60" in page


def test_version_1_0_does_not_tell_a_saving_where_members_are_shared(tmp_path):
    results = load_results(STORED.with_name("version-1") / "run")
    results.run["shared"] = ["roof-1"]
    assert np.isnan([results.summary()[key] for key in ("saving", "members_paying_more")]).all()
    against = "with the shared members but no market"
    assert against in experiments.report(results, tmp_path / "r.html").read_text("utf-8")
    assert against in text_of(experiments.statements(results, tmp_path)[0])


def test_a_complete_run_resumes_unchanged_and_a_stopped_one_says_why_it_cannot(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "copy")
    assert (
        simulate(folder / "scenario.yaml", folder / "run", resume=True).run["method_revision"] == 1
    )
    assert (
        len(experiments.sweep(folder / "sweep.yaml", folder / "sweep", workers=0, resume=True).runs)
        == 2
    )
    with pytest.raises(InputError, match=r"revision 1 of the method.*upgrading\.md"):
        simulate(folder / "scenario.yaml", folder / "stopped", resume=True)
    assert load_results(folder / "stopped").run["days_done"] == 1
