"""The manual's examples run, its links lead somewhere, and its tables are up to date."""

import json
import re
from pathlib import Path

import jsonschema
import pytest

from docs import reference
from experiments import catalogue
from simulator import read_series
from simulator.scenario.text.document import parse, read_document
from simulator.scenario.text.overrides import plain
from tests.invented import CASES, scenario
from tests.manual import blocks, run_examples

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
SAMPLES = {
    "ausgrid.csv": "ausgrid/original_layout_customer1_3days.csv",
    "aemo/*.csv": "aemo/*.csv",
    "entsoe-2017.csv": "prices/entsoe_old_layout_2017.csv",
    "entsoe-2024.csv": "prices/entsoe_new_layout_2024.csv",
    "smard.csv": "prices/smard_2024_hourly.csv",
    "fluvius.csv": "meters/fluvius_en_2023.csv",
    "e-redes.xlsx": "meters/eredes_2023-12.xlsx",
    "london.csv": "meters/low_carbon_london_MAC000002.csv",
    "opsd.csv": "meters/opsd_residential4_60min.csv",
    "pvgis.csv": "pv/pvgis_hourly_2018-2020.csv",
}


LONG = {"README", "checking", "designing", "experiments", "extending", "planning", "studying"}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem in LONG))
        for page in PAGES
        if blocks(page) and page.name != "data.md"
    ],
)
def test_every_example_runs(page, wattfair, monkeypatch):
    run_examples(page, DOCS / "tutorial", wattfair, monkeypatch)


@pytest.mark.parametrize(
    "recipe", [text for _, text in blocks(DOCS / "data.md")], ids=list(SAMPLES)
)
def test_each_recipe_reads_its_publishers_file(recipe, sample_data):
    ((key, options),) = plain(parse(recipe, "recipe")).items()
    series = read_series(sample_data / SAMPLES[options.pop("file")], **options)
    name, typical = {"power": ("power_kw", (0.1, 2)), "sell": ("price_per_kwh", (0.02, 0.1))}[key]
    assert series.name == name and typical[0] < series.mean() < typical[1]


def test_the_tables_of_keys_are_up_to_date():
    stale = [p.name for p, text in reference.written(DOCS).items() if p.read_text("utf-8") != text]
    assert not stale, "run: make reference"


def test_the_json_schema_takes_every_example_and_refuses_a_mistyped_key():
    checker = jsonschema.Draft202012Validator(
        json.loads((DOCS / "scenario.schema.json").read_text())
    )
    examples = [catalogue.example(name) for name in catalogue.examples() if "sweep" not in name]
    for path in [*examples, *CASES.glob("*.yaml")]:
        checker.validate(plain(read_document(path).data))
    member = {"name": "a", "devices": [{"type": "load", "powr": 1}]}
    assert not checker.is_valid(scenario([member]))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = target or page.name
        assert (page.parent / target).exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
