"""Runs the manual.

A block whose first line is `# NAME` is saved under that name. Other YAML replaces sections of a
small scenario. A text block holds lines that the commands before it must print.
"""

import json
import re
import shlex
import shutil
from pathlib import Path

import jsonschema
import pytest

from agents import Behaviour, Forecast
from docs import reference
from experiments import catalogue
from markets import Device, Market
from simulator import read_series, simulate
from simulator.results.tables import TABLES
from simulator.scenario.text.document import parse, read_document
from simulator.scenario.text.overrides import plain
from tests.invented import CASES, assert_balanced, random_members, scenario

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


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


LONG = "README", "experiments", "extending"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem in LONG))
        for page in PAGES
        if blocks(page) and page.name != "data.md"
    ],
)
def test_every_example_runs(page, wattfair, monkeypatch):
    for family in (Behaviour, Forecast, Device, Market):
        monkeypatch.setattr(family, "kinds", dict(family.kinds))
    shutil.copytree(DOCS / "tutorial", ".", dirs_exist_ok=True)
    names, printed = {"__name__": "manual"}, ""
    for language, text in blocks(page):
        if saved := re.match(r"# (\w+\.\w+)\n", text):
            Path(saved[1]).write_text(text, encoding="utf-8")
        elif language == "yaml":
            results = simulate(scenario(random_members(0, count=3)) | plain(parse(text, page.name)))
            assert_balanced(results)
            assert set(results.names) <= set(TABLES)
        elif language == "python":
            exec(text, names)
        elif language == "text":
            assert " ".join(text.split()) in " ".join(printed.split())
        else:
            for line in text.replace("\\\n", "").splitlines():
                if line.startswith("wattfair "):
                    status, output, messages = wattfair(*shlex.split(line, comments=True)[1:])
                    assert status == 0, messages
                    printed = output + messages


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
