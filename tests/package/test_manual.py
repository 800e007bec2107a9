"""The manual's code runs, prints what is shown below it, and quotes the sources truly."""

import re
import warnings
from pathlib import Path

import pytest
from matplotlib import pyplot as plt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(\n```text\n(?P<output>.*?)```\n)?"
    r"(\n!\[[^]]*\]\((?P<picture>[^)]*)\))?",
    re.DOTALL,
)
each_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: f"{page.parent.name}/{page.stem}"
)


@each_page
def test_examples(page, capsys, request):
    names = {"__name__": "__main__"}
    for example in EXAMPLE.finditer(page.read_text()):
        with warnings.catch_warnings():
            exec(compile(example["code"], page.name, "exec"), names)
        assert capsys.readouterr().out == (example["output"] or "")
        assert bool(plt.get_fignums()) == bool(example["picture"])
        if example["picture"] and request.config.getoption("draw"):
            plt.savefig(page.parent / example["picture"], dpi=90)
        plt.close("all")


def test_excerpts_are_from_compiled_files():
    files = [*ROOT.glob("cpp/**/*.[ch]pp"), *ROOT.glob("bench/**/CMakeLists.txt")]
    sources = "".join(path.read_text() for path in files)
    manual = "".join(page.read_text() for page in PAGES)
    excerpts = re.findall(r"```(?:cpp|cmake)\n(.*?)```", manual, re.DOTALL)
    assert excerpts and [text for text in excerpts if text not in sources] == []


@each_page
def test_links(page):
    for name, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text()):
        target = page.parent / name
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
