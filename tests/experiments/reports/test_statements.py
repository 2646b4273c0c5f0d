"""What members are told: in the terminal, in reports, on statements and in the handout."""

import re

import pytest

import experiments
from simulator import simulate
from tests.experiments.reports.browser import ask, chromium, text_of
from tests.generated.laws import check_statement
from tests.invented import CASES, case, load, member, pv, scenario

NO_SAVING = CASES / "faults/bill-gain-is-no-saving.yaml"


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    overrides = {"time.start": "2024-04-29", "time.days": 3, "market.keys": "static"}
    overrides |= {"tariff.blocks": {10: 0.03}, "tariffs.night.netting": "month"}
    results = experiments.compare("village", ["sharing_keys"], overrides=overrides, workers=1)
    folder = tmp_path_factory.mktemp("statements")
    experiments.statements(results.results["sharing_keys"], folder)
    return results.results["sharing_keys"], folder


def test_the_summary_and_the_report_say_who_pays_more_and_what_a_payback_rests_on(
    wattfair, tmp_path
):
    status, output, _ = wattfair("run", NO_SAVING, "--out", "run")
    assert status == 0 and "nobody loses" not in output
    for shown in (output, (tmp_path / "run/report.html").read_text("utf-8")):
        assert "Together, members pay 5.60 EUR (19.4 %) more than without the project." in shown
        assert "2 of 2 pay more than without the project: a pays 4.00 more, b pays 1.60" in shown
        assert "scaled to a year from 1 day." in shown and "run a whole year" in shown


def test_a_comparison_says_who_pays_more_under_each_market(wattfair):
    markets = "sharing_keys,standalone"
    _, output, _ = wattfair(
        "compare", NO_SAVING, "--markets", markets, "--out", "c", "--workers", 1
    )
    assert "Members do best in all under sharing_keys, with -5.60 EUR." in output
    assert "Under standalone, 2 of 2 pay more than without the project: " in output
    assert "a pays 7.60 more" in output and "b pays 7.60 more" in output


def test_a_statement_has_both_bills_with_each_line_as_a_product(tmp_path):
    first, *_ = experiments.statements(simulate(NO_SAVING), tmp_path)
    page = text_of(first)
    assert "You pay 4.00 EUR more than without the project." in page
    assert (
        "Energy from the grid 12.00 kWh × 0.30 3.60 Energy from members 12.00 kWh × 0.20 2.40 "
        "Share in what the community's assets cost, less what they earn 50 % of 10.40 EUR 5.20 "
        "To pay 11.20 "
        "Without the project Energy from the grid 24.00 kWh × 0.30 7.20 To pay 7.20"
    ) in page


def test_a_statement_gives_the_key_and_a_line_for_each_rate(tmp_path):
    overrides = {"tariff.buy": [0.3, 0.4], "tariff.vat": 0.1}
    *_, page, _ = experiments.statements(case("keys-two-hours", overrides), tmp_path)
    assert "Your key is 20 % of what members export" in text_of(page)
    assert "150.00 kWh × 0.30 45.00 Energy from the grid 230.00 kWh × 0.40 92.00" in text_of(page)
    assert "but for energy from members 10 % of 137.00 EUR 13.70" in text_of(page)


def test_every_statement_of_a_village_can_be_checked_by_hand(village):
    results, folder = village
    for name, figures in results.by_member().drop("hall").iterrows():
        page = (folder / f"statement-{name}.html").read_text("utf-8")
        check_statement(page, figures, results.flows.query("member == @name"))
        assert page.count("<svg") == 1 and page.count("<details>") == 2


@pytest.mark.parametrize("name", ["statement-bakery.html", "handout.html"])
def test_every_amount_is_visible_on_a_phone(village, name):
    script = """
    document.querySelectorAll("details").forEach((period) => (period.open = true));
    const cells = [...document.querySelectorAll("td, svg text")];
    const boxes = cells.map((cell) => cell.getBoundingClientRect());
    return [boxes.length, boxes.filter((box) => box.left < 0 || box.right > innerWidth).length];
    """
    cells, hidden = ask(village[1] / name, script, width=390)
    assert cells > 15 and not hidden


def test_the_handout_is_one_page_with_nobodys_name_or_bill(village, tmp_path):
    results, folder = village
    page, members = text_of(folder / "handout.html"), results.by_member().drop("hall")
    assert f"With the project {members['cost'].sum():,.2f}" in page
    assert not [name for name in members.index if name in page]
    chromium(tmp_path, f"--print-to-pdf={tmp_path / 'h.pdf'}", (folder / "handout.html").as_uri())
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "h.pdf").read_bytes())) == 1


def test_a_leaver_is_told_its_days_and_the_meeting_what_is_paid_off(tmp_path):
    first, *_ = experiments.statements(case("faults/keys-holder-leaves"), tmp_path / "left")
    assert "You were in the community on 1 of 2 days." in text_of(first)
    experiments.statements(simulate(NO_SAVING), tmp_path)
    assert "includes 20.00 towards the price" in text_of(tmp_path / "handout.html")


def test_the_handout_of_a_single_member_has_no_sum(tmp_path):
    data = scenario([member("a", load(1.37)), member("roof", pv(1), shared=True)])
    experiments.statements(simulate(data), tmp_path)
    assert not re.search(r"\d\.\d\d", text_of(tmp_path / "handout.html"))
