"""Lays out the pages for `make docs` in build/pages, with the README as the home page and the equations as MathML.

MathML needs no script, so the site works without a network. The reference lists whatever each module exports.
"""

import importlib
import inspect
import re
import shutil
from pathlib import Path

from latex2mathml.converter import convert

DOCS = Path(__file__).parent
BUILD = DOCS.parent / "build"


def typeset(page):
    """With MathML for each fenced block of `math`, which is the form that GitHub typesets."""

    def block(found):
        return f'<div style="overflow: auto hidden; padding: 0.3em">{convert(found[1], display="block")}</div>'

    return re.sub(r"^```math\n(.*?)\n```$", block, page, flags=re.M | re.S)


def with_links(page):
    """With a link to the site's own copy of each example that a page names."""
    page = page.replace("](../examples/", "](examples/")
    return re.sub(r"(?<!\[)`(?:python )?(examples/\w+\.\w+)`", r"[\g<0>](\1)", page)


def reference(module):
    """A directive for each public name of a module. A model leaves its methods to `Model`."""
    found = importlib.import_module(module)
    model, entries = importlib.import_module("jaxgrey").Model, []
    for name in found.__all__:
        if not inspect.ismodule(value := getattr(found, name)):
            plain = inspect.isclass(value) and model in value.__mro__[1:] and module == "jaxgrey"
            entries.append(f"\n::: {module}.{name}\n" + "    options: {members: false}\n" * plain)
    return "".join(entries)


if __name__ == "__main__":
    shutil.rmtree(pages := BUILD / "pages", ignore_errors=True)
    shutil.copytree(DOCS, pages, ignore=shutil.ignore_patterns("*.py", "*.yml", "__pycache__"))
    shutil.copy(DOCS / "site.yml", BUILD / "mkdocs.yml")
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    (pages / "index.md").write_text(readme.replace("](docs/", "]("), encoding="utf-8")
    shutil.copy(DOCS.parent / "CHANGELOG.md", pages)
    shutil.copytree(DOCS.parent / "examples", pages / "examples", ignore=shutil.ignore_patterns("__pycache__"))
    with (pages / "reference.md").open("a", encoding="utf-8") as page:
        page.write(reference("jaxgrey"))
    for part in "models", "frames", "core", "metrics", "operators", "sktime":
        listed = f"\n::: jaxgrey.{part}\n    options: {{members: false, show_root_heading: false}}\n"
        listed += "\n::: jaxgrey.sktime.GreyForecaster\n" if part == "sktime" else reference(f"jaxgrey.{part}")
        (pages / f"reference-{part}.md").write_text(f"# jaxgrey.{part}\n{listed}", encoding="utf-8")
    for path in pages.glob("*.md"):
        path.write_text(with_links(typeset(path.read_text(encoding="utf-8"))), encoding="utf-8")
