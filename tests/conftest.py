import os
from pathlib import Path

# Before numpy loads, here and in every process that a test starts.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])

import hypothesis  # noqa: E402
import pytest  # noqa: E402

from testbed.programs import Mosquitto, Processes  # noqa: E402

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def processes(tmp_path):
    """Starts programs, and ends them when the test does."""
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def mosquitto(processes):
    """A running, anonymous mosquitto on a free loopback port."""
    return Mosquitto(processes).start()
