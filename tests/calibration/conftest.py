import pytest
from scipy.stats import binom


@pytest.fixture
def seeds(profile):
    """`make test-calibration` draws ten times as many samples."""
    return lambda quick: range(quick * (10 if profile == "deep" else 1))


@pytest.fixture
def at_most():
    """Whether so many events in so many samples is believable at a rate of at most `rate`."""
    return lambda events, rate: sum(events) <= binom.ppf(0.99, len(events), rate)
