import re
import runpy

import pytest
from samples import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_are_those_of_the_code_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert runpy.run_path(ROOT / "docs/refresh.py")["refreshed"](text) == text, "run docs/refresh.py"
    links = re.findall(r"\]\(([^)#:]+)[#)]", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
