import re
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import write_api

from bayesroot.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        for number, example in enumerate(examples(page), 1):
            exec(compile(example, f"{page.name}, example {number}", "exec"), namespace)
    plt.close("all")


def test_the_readmes_commands_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    program = tmp_path / "sim"
    program.write_text('#!/bin/sh\nawk "BEGIN { srand($4); print $2 ^ 2 + rand() - 0.5 }"\n')
    program.chmod(0o755)
    readme = (ROOT / "README.md").read_text("utf-8")
    for line in re.findall(r"^bayesroot (?:run|show) .*", readme, re.MULTILINE):
        assert main(shlex.split(line)[1:]) == 0
    assert float(capsys.readouterr().out.split()[1]) == pytest.approx(20**0.5, abs=0.1)
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_api_reference_is_current():
    current = write_api.PAGE.read_text("utf-8") == write_api.reference()
    assert current, "Run python docs/write_api.py"
