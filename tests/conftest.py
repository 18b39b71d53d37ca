from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

#: These take four fifths of the time. `-m "not slow"` leaves them out.
SLOW = (
    "widgets/", "backends/test_cuda", "pipeline/test_photographs", "tuning/test_instruments",
    "test_any_machine", "test_docs", "solvers/test_optimum", "tuning/test_choice",
    "pipeline/test_low_rank", "pipeline/test_movies", "pipeline/test_optics",
    "pipeline/test_deconvolution",
)  # fmt: skip


def pytest_itemcollected(item):
    if item.path.relative_to(Path(__file__).parent).as_posix().startswith(SLOW):
        item.add_marker(pytest.mark.slow)
