"""A count that is whole but for rounding is taken as whole."""

import pytest

import epijump as ej

SIR, START = ej.models.sir(), {"S": 90, "I": 10}


@pytest.mark.parametrize(
    ("given", "whole"), [(0.07 * 100, 7), (0.29 * 100, 29), (1 - 0.9 - 0.1, 0)]
)
def test_a_count_that_is_whole_but_for_rounding(given, whole):
    assert given != whole
    for value in (given, [given, given], {0: given, 1: given}, ej.PerReplicate([given])):
        run = ej.simulate(ej.Metapopulation(SIR, 2), {"I": value}, [0])
        assert run["I"].tolist() == [[[whole, whole]]]
    assert ej.simulate(SIR, {"I": given}, [0], method="ode")["I"][0, 0] == max(given, 0)
    assert ej.master_equation(SIR, {"S": 1, "I": given}, [0]).mean("I")[0] == whole
    assert ej.final_size_distribution({"S": 1, "I": given}, 1, 1).size == whole + 2
    assert ej.simulate(SIR, START, [0], replicates=given + 1).replicates == whole + 1


def test_a_formula_of_a_model_file_that_is_whole_but_for_rounding(tmp_path):
    (tmp_path / "m.toml").write_text('model = "sir"\n[initial]\nI = "0.07 * 100"')
    assert ej.read_model(tmp_path / "m.toml").simulate([0])["I"][0, 0] == 7


@pytest.mark.parametrize("count", [7.000001, 1e-6, 1e14 + 0.5])
def test_a_real_fraction_is_still_refused(count):
    with pytest.raises(ValueError, match="whole number"):
        ej.simulate(SIR, {"I": count}, [0])
