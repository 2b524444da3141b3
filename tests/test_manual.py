"""The Python blocks of the README and the manual run, and their links lead somewhere."""

import re

import numpy as np
import pytest
from scipy import optimize, special

import epijump
from sitebuilder.outputs import run_page
from sitebuilder.pages import PAGES, ROOT, code_blocks, linked_files
from support.stats import Z, assert_mean, mean_z


def _path(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if code_blocks(page)], ids=_path)
def test_code_blocks_run(page):
    assert len(run_page(page)) == page.read_text().count("```python")


@pytest.mark.parametrize("page", PAGES, ids=_path)
def test_links(page):
    assert [path for path in linked_files(page) if not path.exists()] == []


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs/reference/api.md").read_text()
    public = [*epijump.__all__, *(name for name in vars(epijump.Result) if name[0] != "_")]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", reference)] == []


def _household_attack_rate(size, escape):
    """By the triangular equations for a final size. Each member escapes the community so often."""
    cases = np.arange(size + 1)
    spared = (size - cases)[:, None]
    unharmed = 1 / (1 + 5 * 0.5 / size * spared)  # by one case at home, all of them
    terms = special.comb(size - cases, cases[:, None] - cases) / unharmed**cases / escape**spared
    return np.linalg.solve(terms, special.comb(size, cases)) @ cases / size


def test_the_household_recipe_has_the_final_size_of_theory():
    names = {}
    exec(code_blocks(ROOT / "docs/examples/households.md")[0], names)
    sizes, kinds = names["sizes"], np.unique(names["sizes"])

    def attack_rates(overall):
        return np.array([_household_attack_rate(size, np.exp(-overall)) for size in kinds])

    overall = optimize.brentq(lambda x: attack_rates(x) @ kinds / kinds.sum() - x, 0.1, 1)

    def simulated(**parameters):
        seeded = np.arange(sizes.size) < 4
        start = {"S": sizes - seeded, "I": 1 * seeded}
        options = {"parameters": parameters, "replicates": 50, "seed": 1, "record": ["R"]}
        cases = epijump.simulate(names["homes"], start, [0, 999], **options)["R"][:, -1]
        major = cases[cases.sum(axis=1) > 1000]
        return np.transpose([major[:, sizes == size].mean(axis=1) / size for size in kinds])

    assert_mean(simulated(), attack_rates(overall))
    assert mean_z(simulated(community=0.21 / sizes.sum()), attack_rates(overall)) > Z
