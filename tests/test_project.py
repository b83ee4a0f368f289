"""The layers point one way, and every public name is documented."""

import ast
import inspect
import re

from common import ROOT

import jaxgrey as jg

LAYERS = """_extras _numerics _data _model _parts _families _wrappers models _runtime _questions _intake _verbs core
metrics operators _tuning _simulation _frames _files _plots _stored _frame_fit frames _saving sktime
__main__ __init__""".split()  # noqa: SIM905
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: getattr(jg, name) for name in jg.__all__}
PUBLIC |= {
    f"{part}.{name}": getattr(PUBLIC[part], name)
    for part in ("core", "frames", "metrics", "models", "operators")
    for name in PUBLIC[part].__all__
}


def test_imports_point_down_the_layers():
    upward = []
    for path in (ROOT / "jaxgrey").rglob("*.py"):
        own = LAYERS.index(path.relative_to(ROOT / "jaxgrey").parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0)
                names = [".".join(filter(None, [getattr(node, "module", None), alias.name])) for alias in node.names]
                upward += [
                    (path.name, name)
                    for name in names
                    if name.startswith("jaxgrey.") and LAYERS.index(name.split(".")[1]) > own
                ]
    assert upward == []


def test_every_public_name_has_a_docstring_and_a_place_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES[1:] if not page.stem.startswith("reference"))
    assert [name for name, value in PUBLIC.items() if not (value.__doc__ and inspect.getdoc(value))] == []
    assert [name for name in PUBLIC if not re.search(rf"`(jg\.)?(\w+\.)?{name.split('.')[-1]}\b", manual)] == []


def test_every_public_name_has_an_example_and_a_place_in_the_reference():
    listed = set(re.findall(r"^::: jaxgrey\.(\w+)", "".join(page.read_text(encoding="utf-8") for page in PAGES), re.M))
    assert set(jg.__all__) <= listed
    assert [name for name, value in PUBLIC.items() if not inspect.ismodule(value) and ">>>" not in value.__doc__] == []


def test_each_argument_and_attribute_has_its_own_line():
    """The reference would show `low, high:` as one argument."""
    assert [
        name for name, value in PUBLIC.items() if re.search(r"^ {4}\w+, [\w, ]+: ", inspect.getdoc(value), re.M)
    ] == []
