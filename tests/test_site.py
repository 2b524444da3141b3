"""What the site adds to the pages: the output of their code, and the sidebar."""

import re

import pytest

from sitebuilder.outputs import kept_outputs, run_page
from sitebuilder.pages import PAGES, ROOT, navigation, with_outputs

DRAW = "import matplotlib.pyplot as plt\nax = plt.subplots(figsize=(1, 1))[1]\nax.plot([1, 2])"


def _page(folder, *blocks):
    page = folder / "page.md"
    page.write_text("".join(f"```python\n{code}\n```\n\nProse.\n\n" for code in blocks))
    return page


def test_a_block_shows_what_it_prints_and_its_last_value(tmp_path):
    page = _page(
        tmp_path,
        "x = 6\nx + 1\nprint('six')\nx * 7",
        "y = x",
        "import warnings\nwarnings.simplefilter('always')\nwarnings.warn('few particles')",
        "import pandas as pd\npd.DataFrame({'cases': [y]})",
    )
    outputs = run_page(page)
    assert [each["text"] for each in outputs] == ["six\n42", "", "UserWarning: few particles", ""]
    assert "<td>6</td>" in outputs[3]["html"]
    assert re.search(r"x \* 7\n```\n[^P]*six\n42\n", with_outputs(page.read_text(), outputs))


def test_a_figure_follows_each_block_that_draws_on_it(tmp_path):
    page = _page(tmp_path, DRAW, "x = 1", "ax.plot([2, 1])")
    outputs = run_page(page, tmp_path)
    assert [len(each["figures"]) for each in outputs] == [1, 0, 1]
    assert [each["text"] for each in outputs] == ["", "", ""]
    first, last = sorted(tmp_path.glob("*.png"))
    assert first.read_bytes() != last.read_bytes()
    shown = with_outputs(page.read_text().replace("Prose.", "![Its own](own.png)", 1), outputs)
    assert re.findall(r"/outputs/(\S+)", shown) == [last.name]


def test_a_failing_block_is_named(tmp_path):
    with pytest.raises(ZeroDivisionError) as failure:
        run_page(_page(tmp_path, "x = 0", "1 / x"))
    assert failure.traceback[-1].frame.code.raw.co_filename == "page.md, block 2"


def test_output_is_reused_only_for_the_same_code(tmp_path):
    code = "import uuid\nuuid.uuid4()"
    first, again, changed = (
        kept_outputs(_page(tmp_path, each), tmp_path) for each in (code, code, f"{code}  # new")
    )
    assert first == again != changed


def test_pages_of_one_name_in_two_folders_keep_their_own_figures(tmp_path):
    for folder in (tmp_path / "guide", tmp_path / "reference"):
        folder.mkdir()
        kept_outputs(_page(folder, DRAW), tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.json"))) == 2


def test_the_sidebar_has_every_page_once():
    listed = re.findall(r"^\S+\.md$", navigation([]), re.MULTILINE)
    assert sorted(ROOT / each for each in listed) == sorted(PAGES[1:])
