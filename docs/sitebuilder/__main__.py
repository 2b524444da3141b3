"""Runs the pages' code, writes a copy of each page with its output, and calls Sphinx."""

import argparse
import re
import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sphinx.cmd.build import build_main

from sitebuilder.outputs import kept_outputs
from sitebuilder.pages import PAGES, README, ROOT, linked_files, navigation, with_outputs
from sitebuilder.reference import write_reference

SITE = ROOT / "build" / "site"
WORK = ROOT / "build" / "site-work"


def _write_page(page: Path, outputs: list[dict], source: Path) -> None:
    """The copy keeps the page's place among the files, so that its links still hold."""
    copy = source / ("index.md" if page == README else page.relative_to(ROOT))
    copy.parent.mkdir(parents=True, exist_ok=True)
    text = re.sub(r"(\]\((?:\.\./)?)README\.md", r"\1index.md", page.read_text())
    copy.write_text(with_outputs(text, outputs))
    for path in linked_files(page):
        if path.is_file() and path not in PAGES:
            (source / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, source / path.relative_to(ROOT))


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/docs", description=__doc__)
    parser.add_argument(
        "--reuse", action="store_true", help="do not run a page again if its code has not changed"
    )
    source, kept = WORK / "source", WORK / "outputs"
    for stale in [SITE, source, *([] if parser.parse_args().reuse else [kept])]:
        shutil.rmtree(stale, ignore_errors=True)

    with ProcessPoolExecutor() as pool:
        outputs = list(pool.map(kept_outputs, PAGES, [kept] * len(PAGES)))
    for page, shown in zip(PAGES, outputs, strict=True):
        _write_page(page, shown, source)
    shutil.copytree(kept, source / "outputs", ignore=shutil.ignore_patterns("*.json"))
    with (source / "index.md").open("a") as home:
        home.write(navigation(write_reference(source)))

    options = ["--fail-on-warning", "--fresh-env", "--quiet", "--doctree-dir", WORK / "doctrees"]
    status = build_main([*map(str, [*options, "--conf-dir", Path(__file__).parent, source, SITE])])
    if status == 0:
        print(f"The manual is at {SITE / 'index.html'}")
    return status


if __name__ == "__main__":
    raise SystemExit(main())
