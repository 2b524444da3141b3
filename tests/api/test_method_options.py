"""Every way to run a model takes the options in the table of methods."""

import pytest

import epijump as ej
from epijump._cli.main import main
from epijump._plan.methods import OPTIONS, methods_with

SIR, START = ej.models.sir(0.6, 0.2), {"S": 9, "I": 1}


def _options(result):
    return result._run.plan.legs[-1].options


@pytest.mark.parametrize("name", OPTIONS)
def test_an_option_reaches_the_run_from_everywhere(name, tmp_path):
    method, model, saved = methods_with(name)[0], tmp_path / "sir.toml", tmp_path / "run.h5"
    first = ej.simulate(SIR, START, [0, 1], method=method, **{name: 0.003})
    assert _options(first)[name] == 0.003
    assert _options(first.resume([2], **{name: 0.002}))[name] == 0.002
    assert _options(first.resume([2], **dict.fromkeys(OPTIONS))) == _options(first)

    model.write_text(
        'model = "sir"\nparameters = { beta = 0.6, gamma = 0.2 }\ninitial = { S = 9, I = 1 }\n'
        f'simulate = {{ times = [0, 1], method = "{method}", {name} = 0.003 }}'
    )
    assert _options(ej.read_model(model).simulate())[name] == 0.003
    assert main(["run", str(model), f"--{name}", "0.002", "--save", str(saved), "-q"]) == 0
    assert _options(ej.load(saved))[name] == 0.002

    assert f"`{name}`" in ej.simulate.__doc__
    assert f"`{name}`" in ej.Result.resume.__doc__


@pytest.mark.parametrize("value", [3, None])
def test_an_unknown_keyword_is_a_type_error(value):
    with pytest.raises(TypeError, match=r"simulate\(\) got an unexpected keyword .* 'replicate'"):
        ej.simulate(SIR, START, [0, 1], replicate=value)
    with pytest.raises(TypeError, match=r"resume\(\) got an unexpected keyword .* 'seed'"):
        ej.simulate(SIR, START, [0, 1]).resume([2], seed=value)
