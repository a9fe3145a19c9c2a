"""The examples marked ``python`` or ``sh`` run as they stand, and links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import insar_concerto as ic

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "sample_data/README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    f"{page.parent.name}/{page.stem}": examples
    for page in PAGES
    if (examples := re.findall(r"(?s)```(python|sh)\n(.*?)```", page.read_text("utf-8")))
}


@pytest.mark.parametrize("examples", EXAMPLES.values(), ids=EXAMPLES)
def test_the_examples_of_a_page_run_in_order(examples, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in examples:
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line)
            assert program == "insar-concerto"
            assert cli(*arguments).out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {ic.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    changelog = (ROOT / "docs/changelog.md").read_text("utf-8")
    assert re.search(r"\n## (.*)", changelog)[1] == ic.__version__


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r":: insar_concerto\.(\w+)\n", (ROOT / "docs/api.md").read_text("utf-8"))
    assert set(listed) == set(ic.__all__) - {"__version__"}
