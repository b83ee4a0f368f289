"""Draws the pictures of the tutorials, the README and the page on finding equations: `python docs/pictures.py`.

The other two come from `benchmarks/estimators.py` and `benchmarks/speed.py sizes`.
"""

import contextlib
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt

from jaxgrey.__main__ import main

DOCS = Path(__file__).resolve().parent

with contextlib.chdir(DOCS.parent):
    for page in sorted(DOCS.glob("tutorial-*.md")):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)), {})
        plt.gcf().savefig(page.with_suffix(".png"), dpi=80)
        plt.close("all")
    main(["forecast", "examples/supply.csv", "--until", "2025", "--level", "80", "95", "--plot", "docs/supply.png"])
with contextlib.chdir(DOCS):
    runpy.run_path(str(DOCS.parent / "examples" / "find_equation.py"))
