import pytest

_LINES = []


@pytest.fixture
def measured(request):
    """Adds a figure to the summary."""
    return lambda text: _LINES.append(f"{request.node.name}: {text}")


def pytest_terminal_summary(terminalreporter):
    for line in _LINES:
        terminalreporter.write_line(line)
