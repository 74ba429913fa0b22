"""Run the code in the README, the guide for contributors, the manual and the docstrings.

A page's python blocks run in order, in one namespace. A text block directly after one is what it
must print. A block after the line ``<!-- not run -->`` is left alone.

``python tests/test_docs.py [page ...]`` rewrites the text blocks.
"""

import ast
import contextlib
import doctest
import io
import re
import sys
import tempfile
from decimal import Decimal
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = [path for path in sorted((ROOT / "censel").rglob("*.py")) if b">>>" in path.read_bytes()]
BLOCK = re.compile(
    r"(?<!<!-- not run -->\n)^```python\n(?P<code>.*?)^```$(?:\s*^```text\n(?P<text>.*?)^```$)?",
    re.MULTILINE | re.DOTALL,
)
DECIMAL = re.compile(r"(-?\d+\.(?:\d+(?:e[-+]\d+)?|(?=[ ,\]])))")


def relative_name(path):
    return path.relative_to(ROOT).as_posix()


def run(page):
    """Run a page, and return its text and each of its blocks with what that block printed."""
    matplotlib.use("agg")
    from matplotlib import pyplot

    text = page.read_text("utf-8")
    namespace = {"__name__": "__main__"}
    results = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in BLOCK.finditer(text):
            padding = "\n" * text.count("\n", 0, block.start("code"))  # for tracebacks
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(padding + block["code"], page, "exec"), namespace)
            lines = printed.getvalue().rstrip().splitlines()
            results.append((block, "".join(f"{line.rstrip()}\n" for line in lines)))
    pyplot.close("all")
    return text, results


def agree(shown, printed):
    """Compare two outputs, ignoring spacing and changes of two in a last digit, or of 0.5%."""
    left, right = DECIMAL.split(shown), DECIMAL.split(printed)
    if [part.split() for part in left[::2]] != [part.split() for part in right[::2]]:
        return False
    for a, b in zip(map(Decimal, left[1::2]), map(Decimal, right[1::2]), strict=True):
        last_digit = Decimal(10) ** min(a.as_tuple().exponent, b.as_tuple().exponent)
        if abs(a - b) > max(2 * last_digit, abs(a) / 200):
            return False
    return True


def refresh(page):
    """Rewrite a page's text blocks with what its code prints."""
    text, results = run(page)
    for block, printed in reversed(results):
        if block["text"] is not None:
            text = text[: block.start("text")] + printed + text[block.end("text") :]
    page.write_text(text, "utf-8", newline="\n")


@pytest.mark.parametrize("page", PAGES, ids=relative_name)
def test_a_page_prints_what_it_shows(page):
    if "from sksurv" in page.read_text("utf-8"):
        pytest.importorskip("sksurv")
    _, results = run(page)
    for block, printed in results:
        if block["text"] is not None and not agree(block["text"], printed):
            assert printed == block["text"], "To accept this, run `python tests/test_docs.py`."


@pytest.mark.parametrize("page", PAGES, ids=relative_name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", prose)
    targets += re.findall(r"^\[[^]]+\]: ([^:#\s]+)(?:#.*)?$", prose, flags=re.MULTILINE)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_methods_pages_cite_every_paper_listed_for_them():
    references = (ROOT / "docs" / "references.md").read_text("utf-8")
    on_methods = references.partition("## Data sets")[0]
    listed = set(re.findall(r"^### (.+) \((\d{4})\)$", on_methods, flags=re.MULTILINE))

    cited = set()
    for page in (ROOT / "docs" / "methods").glob("*.md"):
        text = page.read_text("utf-8")
        cited.update(re.findall(r"^\[(.+) \(?(\d{4})\)?\]: ", text, flags=re.MULTILINE))
    assert cited == listed


@pytest.mark.parametrize("source", SOURCES, ids=relative_name)
def test_docstring_examples(source):
    """Read from the source, since doctest's finder skips objects that name another module."""
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    for node in ast.walk(ast.parse(source.read_text("utf-8"))):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            text = ast.get_docstring(node) or ""
            runner.run(doctest.DocTestParser().get_doctest(text, {}, source.name, str(source), 0))
    assert runner.tries > 0
    assert runner.failures == 0


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("age   0.001 [2.99] 7 rows", True),
        ("age 0.004 [3. ] 7 rows", False),
        ("age -0.000 [3. ] 8 rows", False),
        ("t5 -0.000 [3. ] 7 rows", False),
        ("age nan [3. ] 7 rows", False),
    ],
)
def test_only_last_digits_may_differ(printed, same):
    assert agree("age -0.000 [3. ] 7 rows", printed) is same


if __name__ == "__main__":
    if any(path.suffix in (".so", ".pyd") for path in (ROOT / "censel" / "_core").iterdir()):
        sys.path.insert(0, str(ROOT))  # built in place
    for chosen in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(chosen)
