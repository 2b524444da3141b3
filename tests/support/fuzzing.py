"""Keeps a fuzz test from passing merely because all its inputs are refused."""

import functools

from hypothesis import assume

_outcomes = []  # for each input of the running test, whether it was accepted


def accepted():
    """Says that the package did not refuse the present input, so the assertion is reached."""
    _outcomes[-1:] = [True]


def accepting(least):
    """Goes above `given`. Inputs are drawn until so many are `accepted`, or else the test fails."""

    def decorate(test):
        body = test.hypothesis.inner_test

        @functools.wraps(body)
        def counted(*arguments, **named):
            _outcomes.append(False)
            body(*arguments, **named)
            assume(_outcomes[-1] or sum(_outcomes) >= least)

        @functools.wraps(test)
        def checked(*arguments, **named):
            _outcomes.clear()
            test(*arguments, **named)
            count, tried = sum(_outcomes), len(_outcomes)
            assert least <= count, f"only {count} of {tried} inputs reached the assertion"

        test.hypothesis.inner_test = counted
        return checked

    return decorate
