"""The manual says what the product does."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def words(text):
    return re.findall(r"[A-Za-z]{2,}", text)


def test_the_page_of_columns_follows_the_schema():
    generator = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"](), "run make docs"


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: str(len(code)))
def test_python_examples_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert "component" in capsys.readouterr().out


@pytest.mark.parametrize(
    "shown", [b for b in blocks("text") if b.startswith("$ gridworth")], ids=lambda b: b[12:40]
)
def test_output_shown_is_real(cli, shown):
    command, output = shown.split("\n", 1)
    printed = cli(*command.split()[2:]).stdout
    # Sampled digits may differ between processors; the words may not.
    assert words(printed)[: len(words(output))] == words(output)


def test_the_wind_farm_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "niu_2021.py"))
    assert "passes a turbine's at a rate of 0.029" in capsys.readouterr().out


def test_the_substation_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "vancells.py"))
    assert "Exact: availability 91.26%" in capsys.readouterr().out


def test_the_market_example(capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["example", "1"])
    runpy.run_path(str(ROOT / "examples" / "pourahmadi_2016.py"))
    assert "U400-18 and U400-21 lead" in capsys.readouterr().out


def test_the_suppliers_example(capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["example", "1"])
    runpy.run_path(str(ROOT / "examples" / "zare_iranpour_2017.py"))
    assert "Genco1 can take a further contract" in capsys.readouterr().out
