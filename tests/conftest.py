import random
import signal

import pytest

# A shell starts background jobs with Ctrl-C ignored, and the tests of Ctrl-C would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def repeatable_seeds(monkeypatch):
    """Calls that give no seed get different ones, but the same in every run of the tests."""
    monkeypatch.setattr("erpm.runtime.seeds.randbelow", random.Random(1).randrange)
