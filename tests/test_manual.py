"""The snippets of the manual, the examples and those in docstrings run, and print what they should."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from common import ROOT, check_example

import jaxgrey as jg

PAGES = {
    page.name: snippets
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (snippets := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S))
}
# The presets' examples are run beside their other tests, whose kernels they share.
DOCUMENTED = {
    f"{part.__name__}.{name}": getattr(part, name)
    for part in (jg, jg.core, jg.frames, jg.metrics, jg.operators)
    for name in part.__all__
    if ">>>" in getattr(part, name).__doc__
}

# What each page's snippets must print, or leave in their variables, by the page's own text and data.
SHOWN = {
    "README.md": lambda page: abs(page.fit.params.A.mean() - np.log(1.1)) < 1e-3 and abs(page.study.bias.A) < 1e-3,
    "core.md": r"\[71\.4\d+ 80\.0\d+ 89\.7\d+ *\]\n\[71\.7\d+ 80\.4\d+ 90\.1\d+ *\]",
    "discovery.md": r"dx/dt = (1\.0|0\.99)\d* x - 0\.10\d* x\^2",
    "equations.md": lambda page: 0 < page.jg.to_matching(page.grey, u1=[1, 1]).eta < page.x[1],
    "fitting.md": r"IntegralMatching\ndx/dt = .*\n.*grade 1 .*\nstatus: OK",
    "frames.md": r"auto: 2 OK.*\n.*gm11: 2 OK",
    "models.md": lambda page: np.all(np.diff([page.x[-1], *page.jg.forecast(page.blend, page.x, 3)]) > 0),
    "simulation.md": lambda page: abs(page.studies["matching"].bias.A) < 1e-3 and len(page.study.kept.x) == 100,
    "tuning.md": lambda page: np.all(page.fit.refinement.loss <= page.fit.refinement.initial_loss),
    "tutorial-case.md": r"(?s)imde3 +4\.40 +1\.32 .*x\(t\) = 393\.39\d* \* exp",
    "tutorial-panel.md": r"(?s)0 +auto +0\.97 .*2030 +606\.0 +5[67]\d\.0 +6[45]\d\.0.*in 2030: (5[5-9]|6[0-3])%",
    "tutorial-study.md": r"(?s)matching +8 .* A +-0\.3 +0\.004.* 0\.010.*trajectory +8 .* 0\.006.*\[0\.49 0\.8\d\]",
    "tutorial-tuning.md": r"MAPE 11\.7%, and 38\.8 more.*\n.* 2\.\d+",
    "which-model.md": r"\[20\.\] \[(139\.9|140)\S* (121\.9|122)",
}


@pytest.mark.parametrize("page", PAGES)
def test_snippets(page, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec("\n".join(PAGES[page]), scope := {"__name__": "snippets"})
    shown, printed = SHOWN[page], capsys.readouterr().out
    assert re.search(shown, printed) if isinstance(shown, str) else shown(SimpleNamespace(**scope)), printed


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_in_a_docstring(name):
    check_example(DOCUMENTED[name])


def test_the_network_beats_the_best_shared_values(example):
    shared, network = map(float, re.findall(r"\d+\.\d+", example("network")))
    assert network < shared


PRINTED = {
    "refinement": r"converged: (9\d|100)%",
    "new_family": r"A 1\.[45]\d, B -0\.(19|20)\n.*loss.*\n.*MAPE \d\.\d%.*\n.*(9\d|100)%\n.*0 failures",
    "new_equation": r"r 0\.(59|6[01])\d*, K (99|10[01])",
    "new_estimator": r"Grey +MAPE [0-3]\.\d%, .* \d\d\.\d%\nIntegralMatching +MAPE [0-3]\.\d%, .* \d\d\.\d%",
    "new_accumulation": r"Grey +share .* forecast \[7.*\nBernoulli +share .* forecast \[[67]",
    "find_equation": r"= (0\.9|1\.0)\d* x1 - 0\.(49|50)\d* x1 x2,.*\n.* = -0\.7\d* x2 \+ 0\.2[45]\d* x1 x2,",
    "process_noise": r"0%: IMDE1 0\.\d%, .* 1\.\d%\n.*5%: IMDE1 [78]\.\d%, .* [56]\.\d%",
    "analyst": r"(?s)naive .*FrameFit of y in 181 series.* to 2020.*Best chose.*FrameFit .* to 2021.* 2024 ",
    "reconcile": r"by (?!0\.00)\d+\.\d\d before, and by 0\.00 after",
    "optax_loop": r"learnt 0\.5[45], exact for this rate 0\.55",
}


@pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")
@pytest.mark.parametrize("name", PRINTED)
def test_examples(name, example):
    assert re.search(PRINTED[name], example(name))


def test_every_example_is_run():
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} == {"water", "simulation", "network", *PRINTED}
