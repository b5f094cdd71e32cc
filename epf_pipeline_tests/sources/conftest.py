import pytest

from epf_pipeline_tests.sources.live import simulated_clock


@pytest.fixture
def clock(request):
    """A simulated clock that starts at the module's `MORNING`."""
    with simulated_clock(request.module.MORNING) as clock:
        yield clock
