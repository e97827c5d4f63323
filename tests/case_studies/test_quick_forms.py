import importlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
SCRIPTS = sorted(path.stem for path in (ROOT / "case_studies").rglob("[!_]*.py"))


def files():
    return {path: path.stat().st_mtime for path in (ROOT / "docs" / "figures").iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_each_case_study_reports_figures_and_leaves_the_docs_alone(name, capsys):
    before = files()
    importlib.import_module(name).main(quick=True)
    plt.close("all")
    assert re.search(r"\d\.\d", capsys.readouterr().out)
    assert files() == before


def test_the_commands_in_the_docs_name_scripts_that_exist():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    text = "".join(page.read_text("utf-8") for page in pages)
    named = {ROOT / name for name in re.findall(r"case_studies/[\w/]+\.py", text)}
    assert len(named) > 10
    assert [path for path in named if not path.exists()] == []


def test_the_readmes_first_command_finds_the_sample_size():
    result = importlib.import_module("sample_size").main(quick=True)
    assert result.status == "converged"
    assert result.root == pytest.approx(63.77, abs=6)  # four standard errors
