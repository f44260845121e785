import re
import runpy
from pathlib import Path

from napari_pctrack.analysis.measures import MEASURES

DOCS = Path(__file__).parents[2] / "docs"


def test_the_settings_page_is_current():
    written = runpy.run_path(str(DOCS / "update_settings.py"))["page"]()
    assert (DOCS / "settings.md").read_text("utf-8") == written, "Run python docs/update_settings.py"


def test_the_measuring_page_has_a_row_for_every_measure():
    rows = re.findall(r"^\| (`[^|]+)\|", (DOCS / "measuring.md").read_text("utf-8"), re.MULTILINE)
    assert [name for name in MEASURES if f"`{name}`" not in " ".join(rows)] == []


def test_the_tutorial_names_only_controls_that_exist():
    source = " ".join(path.read_text("utf-8") for path in (DOCS.parent / "src").rglob("*.py"))
    names = re.findall(r"\*\*(.+?)\*\*", (DOCS / "tutorial.md").read_text("utf-8").replace("\n", " "))
    assert names and [name for name in names if name not in source and " > " not in name] == []
