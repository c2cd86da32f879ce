"""Redraw the figures and refresh the printed output of the README and the manual.

python -m docs.tools.redraw
"""

import os
import tempfile

import matplotlib

from docs.tools.pages import PAGES, ROOT, run

if __name__ == "__main__":
    matplotlib.use("Agg")
    for page in PAGES:
        text, edits = page.read_text(encoding="utf-8"), []
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            for match, value in run(page):
                if match[3]:
                    value.savefig(page.parent / match[3], dpi=100)
                else:
                    edits.append((*match.span(2), value))
            os.chdir(ROOT)
        for start, stop, printed in reversed(edits):
            text = (
                text[:start]
                + "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
                + text[stop:]
            )
        page.write_text(text, encoding="utf-8")
