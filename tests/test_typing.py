import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MISTAKES = """
results.survival(u="seventy")
results.hazard(u=70, alpah=0.1)
results.plot_hazard(simultaneous="yes")
sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age", n_spline=5)
results.aic.upper()
"""


def test_mypy_checks_the_readme_example(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    (tmp_path / "script.py").write_text(example + MISTAKES.lstrip())
    monkeypatch.chdir(ROOT)
    report = api.run([str(tmp_path / "script.py"), "--follow-imports=silent"])[0]
    first = example.count("\n") + 1
    lines = {int(line) for line in re.findall(r":(\d+): error", report)}
    assert lines == set(range(first, first + 5)), report
