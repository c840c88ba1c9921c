"""Every code block of the manual runs, every example runs, and the reference names everything public."""

import inspect
import re
import runpy
import shlex
import shutil
import sys

import pytest
from support import ROOT

import iqcpep as iq
from iqcpep.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted(path for path in (ROOT / "examples").glob("[a-z]*.py"))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_pages(page, tmp_path, monkeypatch, capsys):
    """Blocks of Python share their names down a page. Shell lines that install or measure are CI's to run.

    A text block right after a Python block is what that block prints: the same words, and the numbers to 1e-3.
    """

    def words_and_numbers(output):
        parts = re.split(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)", " ".join(output.split()))
        return parts[::2], [float(number) for number in parts[1::2]]

    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "systems", "systems")
    text, names = page.read_text(encoding="utf-8"), {}
    for found in re.finditer(r"^```(\w*)\n(.*?)^```(?:\s*^```text\n(.*?)^```)?", text, re.S | re.M):
        language, block, shown = found.groups()
        assert language in ("python", "sh", "toml", "text")
        if language == "python":
            capsys.readouterr()
            exec(compile(block, page.name, "exec"), names)
            if shown is not None:
                printed = capsys.readouterr().out
                (words, numbers), (shown_words, shown_numbers) = map(words_and_numbers, (printed, shown))
                assert words == shown_words, printed
                assert numbers == pytest.approx(shown_numbers, rel=1e-3, abs=0), printed
        elif language == "toml":
            (tmp_path / "mine.toml").write_text(block)
            assert iq.Problem.load("mine.toml").bound(2).proved
        for line in block.splitlines() if language == "sh" else ():
            if command := re.search(r"(?:^|/bin/)iqcpep (.*)", line):
                assert main(shlex.split(command[1], comments=True)) == 0, line
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_examples(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, "3"])
    runpy.run_path(str(script), run_name="__main__")  # each holds its own assertions
    assert capsys.readouterr().out


PUBLIC = [(module, name) for module in (iq, iq.methods, iq.design, iq.expr) for name in module.__all__]


def test_the_reference_names_everything_public():
    reference = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("api.md", "methods.md"))
    assert [name for _, name in PUBLIC if not re.search(rf"`(\w+\.)*{name}\b", reference)] == []
    assert [name for module, name in PUBLIC if not inspect.getdoc(getattr(module, name))] == []


@pytest.mark.parametrize(
    "function",
    [
        iq.finite_bound,
        iq.asymptotic_rate,
        iq.compare,
        iq.sweep,
        iq.stability_margin,
        iq.noise_gain,
        iq.System,
        iq.design.tune,
    ],
)
def test_every_argument_is_documented(function):
    assert [
        name for name in inspect.signature(function).parameters if not re.search(rf"\b{name}\b", function.__doc__)
    ] == []
