"""The README, the manual and the docstrings run, and print what they show."""

import doctest
import re

import pytest

import sm2ts
from docs.pages import PAGES, run

NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


@pytest.mark.filterwarnings("error::sm2ts.MisfitWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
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
def test_docstring(name):
    for example in doctest.DocTestFinder().find(getattr(sm2ts, name), name):
        assert doctest.DocTestRunner().run(example).failed == 0
