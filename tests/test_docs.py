"""The README, the manual and the docstrings run, and print what they show."""

import doctest
import re

import numpy as np
import pandas as pd
import pytest

import sm2ts
from docs.tools.pages import PAGES, run

NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


@pytest.mark.filterwarnings("error::sm2ts.MisfitWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, unrendered):
    monkeypatch.chdir(tmp_path)
    for match, value in run(page):
        if match[3]:
            assert value.axes
            assert (page.parent / match[3]).is_file()
            continue
        assert NUMBER.sub("#", value).split() == NUMBER.sub("#", match[2]).split()
        for found, shown in zip(NUMBER.findall(value), NUMBER.findall(match[2])):
            last_digit = 10.0 ** -len(shown.partition(".")[2]) * ("." in shown)
            assert float(found) == pytest.approx(float(shown), abs=2.5 * last_digit)
    for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists()


@pytest.mark.parametrize("name", sorted(set(sm2ts.__all__) - {"datasets", "limits"}))
def test_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    docstrings = doctest.DocTestFinder().find(getattr(sm2ts, name), name)
    assert any(example.want for docstring in docstrings for example in docstring.examples)
    for docstring in docstrings:
        assert runner.run(docstring).failed == 0


@pytest.mark.parametrize("last_year", [2020, 2023])
def test_the_seer_recipe_holds_for_any_release(last_year):
    page = next(page for page in PAGES if page.name == "paper.md").read_text(encoding="utf-8")
    recipe = re.search(r"# End follow-up with 2019.*?(?=```)", page, re.DOTALL)[0]
    rng = np.random.default_rng(0)
    start, lived = rng.uniform(2010, 2016, 50_000), rng.exponential(20, 50_000)
    end = np.minimum(start + lived, last_year + 1 - 1e-9)
    columns = {"Year of diagnosis": start // 1, "Year of follow-up recode": end // 1}
    cause = np.where(start + lived < last_year + 1, "cancer", "censored")
    data = pd.DataFrame(columns | {"years": end - start, "cause": cause})
    exec(recipe, {"np": np, "data": data})
    assert (data["cause"] == "cancer").sum() == (start + lived < 2020).sum()
    assert data["years"].sum() == pytest.approx(np.minimum(lived, 2020 - start).sum(), rel=1e-3)
