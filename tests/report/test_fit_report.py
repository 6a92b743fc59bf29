import html
import os
import re
import shutil
import subprocess
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest

from benchmarks.designs import Design
from comorbid.model.scoring import score
from comorbid.report import figures, fonts
from comorbid.report.features import Profiles
from comorbid.report.results import write_results
from tests.planted_fit import planted_fit

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

NAMES = [
    "<script>alert(1)</script>",
    r"costs $5 or $\frac{",
    "抑うつ気分がほとんど一日中続く",
    "Потеря интереса",
    "قلق مستمر",
    "{{ 7 * 7 }} &amp; \U0010fffd",
    "During the past twelve months, how often were you unable to stop or control worrying " * 3,
    "W" * 200,
]
SECTIONS = "heat-map profiles set-aside cooccurrence patterns convergence checks input methods"
# Runs in the page that frames the report, whose own policy allows no script.
INSPECT = """<iframe src="report.html" width="{width}" height="700" onload="
const page = this.contentDocument;
const bottom = s => page.querySelector(s).getBoundingClientRect().bottom;
document.body.textContent = [
  'drawn', [...page.images].filter(image => image.naturalWidth > 0).length,
  'overflow', page.documentElement.scrollWidth - page.documentElement.clientWidth,
  'fetched', this.contentWindow.performance.getEntriesByType('resource').length,
  'scripts', page.scripts.length,
  'warned', bottom('.warning') < 700].join(' ')"></iframe>"""


def words(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page.split("<main>")[1])).split())


def chromium(tmp_path, *arguments):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("chromium is not on PATH")
    flags = ["--headless", "--disable-background-networking", f"--user-data-dir={tmp_path}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [program, *flags, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=180).stdout


@pytest.fixture(scope="module")
def case():
    survey, fit = planted_fit(Design(400, 8, 3, (0.1, 0.4)), weighted=True, items=NAMES)
    survey.answers.codes[:, 7] = np.arange(400) == 0
    survey = replace(survey, left_out={"<b>age</b>": "continuous"}, notes=("9 looks missing",))
    return survey, replace(fit, n_explanations=2, chains_used=(1,), warnings=("Run more chains.",))


@pytest.fixture(scope="module")
def folder(case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_results(folder, *case)
    return folder


def test_every_section_and_figure_is_there(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'<h2 id="(.*?)"', page) == SECTIONS.split()
    assert set(re.findall(r'href="#(.*?)"', page)) <= set(SECTIONS.split())
    assert re.findall(r'<details class="section" open>.*?id="(.*?)"', page, re.S) == ["heat-map"]
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    stems = ["cooccurrence", "heat_map", "profiles", "traces"]
    saved = sorted(path.name for path in (folder / "figures").iterdir())
    assert saved == [f"{stem}.{ending}" for stem in stems for ending in ("pdf", "png")]
    for said in ("Synthetic data", "Run more chains.", "9 looks missing", "lean towards 1", "Ruiz"):
        assert said in words(folder)


def test_names_stay_text(folder):
    for name in [*NAMES, "<b>age</b>"]:
        assert name.strip() in words(folder)


def test_weighted_figures_stand_beside_unweighted_ones(folder):
    said = words(folder)
    assert "The fit is unweighted" in said
    feature = pd.read_csv(folder / "features.csv").iloc[0]
    assert f"{feature.weighted_prevalence:.1%} {feature.prevalence:.1%}" in said
    pair = pd.read_csv(folder / "tables/cooccurrence.csv").iloc[0]
    assert f"{pair.ratio:.2f} {pair.weighted_observed:.1%}" in said
    assert pair.weighted_observed != pair.observed
    pattern = pd.read_csv(folder / "tables/patterns.csv").iloc[0]
    assert f"{pattern.share:.1%} {pattern.weighted_share:.1%}" in said


def test_features_are_shown_by_their_weighted_shares_and_keep_their_numbers(tmp_path):
    survey, fit = planted_fit(weighted=True)
    rarer = score(fit.model, survey.answers.codes).membership[:, 1]
    write_results(tmp_path, replace(survey, weights=0.01 + rarer), fit)
    features = pd.read_csv(tmp_path / "features.csv")
    assert features["feature"].tolist() == [1, 2] and features["weighted_prevalence"].argmax() == 1
    first, second = (words(tmp_path).index(f"{k} {n}") for k, n in enumerate(features["name"], 1))
    assert second < first


def test_nothing_points_at_one_person(folder):
    for path in folder.rglob("*.*"):
        assert (b"person-0" in path.read_bytes()) == (path.name == "people.csv")
    assert "a lone answer" not in words(folder)
    assert "1: fewer than 5 people" in words(folder)
    assert pd.read_csv(folder / "tables/patterns.csv")["people"].min() >= 5


def test_the_same_fit_gives_the_same_bytes_whatever_the_users_style(case, folder, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "red", "savefig.dpi": 9}):
        write_results(tmp_path, *case)
    for path in folder.rglob("*.*"):
        assert path.read_bytes() == (tmp_path / path.relative_to(folder)).read_bytes()


@pytest.mark.parametrize("width", [1280, 420])
def test_chromium_shows_the_report(folder, tmp_path, width):
    shutil.copy(folder / "report.html", tmp_path)
    (tmp_path / "frame.html").write_text(INSPECT.format(width=width))
    address = (tmp_path / "frame.html").as_uri()
    seen = chromium(tmp_path / "profile", "--allow-file-access-from-files", "--dump-dom", address)
    assert "drawn 4 overflow 0 fetched 0 scripts 0 warned true" in seen


def test_chromium_prints_the_report(folder, tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on PATH")
    printed = tmp_path / "report.pdf"
    chromium(tmp_path / "profile", f"--print-to-pdf={printed}", (folder / "report.html").as_uri())
    text = subprocess.check_output(["pdftotext", printed, "-"], text=True)
    pages = text.split("\f")[:-1]
    assert 3 <= len(pages) <= 10
    assert "The chains disagreed" in pages[0]
    assert "Ruiz" in pages[-1] + pages[-2], "folded sections are printed"
    assert all("Synthetic data" in page for page in pages)


@pytest.mark.parametrize(
    ("design", "said", "n_figures"),
    [(Design(60, 3, 0), "found no features", 1), (Design(60, 1, 1), "found 1 feature", 3)],
)
def test_the_smallest_fits_get_a_report(tmp_path, design, said, n_figures):
    write_results(tmp_path, *planted_fit(design))
    assert said in words(tmp_path)
    assert len(list(tmp_path.glob("figures/*.pdf"))) == n_figures


def test_a_fit_without_draws_claims_no_intervals(tmp_path):
    survey, fit = planted_fit()
    settings = replace(fit.settings, method="variational")
    bare = type(fit)(fit.model, settings, fit.n_people, fit.answer_rates)
    write_results(tmp_path, replace(survey, source=replace(survey.source, kind="user")), bare)
    assert "no intervals" in words(tmp_path)
    assert not re.search("95%|ynthetic|disagreed|eighted", words(tmp_path))


def test_unsettled_chains_and_missed_pairs_are_told_in_plain_words(folder, tmp_path):
    survey, fit = planted_fit(Design(600, 3, 0))
    write_results(tmp_path, survey, replace(fit, convergence=fit.convergence.assign(r_hat=1.3)))
    assert re.search("had not settled.*--iterations.*1.300.*misses 1 of 1 pair", words(tmp_path))
    assert "The estimates had settled" in words(folder)


def test_a_name_that_no_font_draws_goes_by_its_number(case):
    labels = figures.answer_rows(Profiles(case[1]), np.array([5, 11])).labels
    assert labels == [NAMES[2] if fonts.drawable(NAMES[2]) else "item 3", "item 6"]
