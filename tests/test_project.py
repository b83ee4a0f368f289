"""The layers point one way, and every public name is documented."""

import ast
import graphlib
import inspect
import re

import equinox as eqx
from common import ROOT

import jaxgrey as jg

LAYERS = """_extras _signatures _numerics _data _model _parts _equations _auto _wrappers models _runtime _intake _verbs
core metrics operators _tuning _simulation _frames _files _plots _frame_fit _holdout frames _report _saving _stored
_analysis _engine _families sktime __main__ __init__""".split()  # noqa: SIM905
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
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES[1:])
    assert [name for name, value in PUBLIC.items() if not (value.__doc__ and inspect.getdoc(value))] == []
    assert [name for name in PUBLIC if not re.search(rf"`(jg\.)?(\w+\.)?{name.split('.')[-1]}\b", manual)] == []


def test_every_public_name_has_an_example():
    assert [name for name, value in PUBLIC.items() if not inspect.ismodule(value) and ">>>" not in value.__doc__] == []


def test_each_argument_and_attribute_has_its_own_line():
    """The reference would show `low, high:` as one argument."""
    assert [
        name for name, value in PUBLIC.items() if re.search(r"^ {4}\w+, [\w, ]+: ", inspect.getdoc(value), re.M)
    ] == []


def test_help_shows_every_option_in_a_few_lines():
    shown = {
        name: inspect.signature(value)
        for name, value in PUBLIC.items()
        if callable(value)
        and not inspect.isbuiltin(value)
        and name not in ("FitWarning", "Status", "Reason", "Studies", "core.Traits")
    }
    assert [name for name, signature in shown.items() if "**" in str(signature) or len(str(signature)) > 330] == []
    for name in set(jg.models.__all__) - {"discrete_verhulst"}:  # the defaults that are shown are those that act
        preset, parameters = getattr(jg.models, name), shown[f"models.{name}"].parameters
        given = {key: 4 if one.default is one.empty else one.default for key, one in parameters.items()}
        assert eqx.tree_equal(preset(**given), preset(*[4] * ("period" in given)))
    assert shown["frames.fit"].parameters["id_col"].default == "unique_id"
    assert shown["frames.read"].parameters["id_col"].default is None


def test_imports_have_no_circle():
    imported = {}
    for path in (ROOT / "jaxgrey").rglob("*.py"):
        nodes = [
            node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        names = {f"{node.module}{tail}" for node in nodes for tail in ("", *(f".{alias.name}" for alias in node.names))}
        imported[".".join(path.relative_to(ROOT).with_suffix("").parts)] = names
    graphlib.TopologicalSorter(imported).prepare()
    assert "jaxgrey._runtime.plan" in imported["jaxgrey._runtime.host"]
