import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from pclimits._cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data: published likelihoods and reference values."""
    folder = os.environ.get("PCLIMITS_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs outside data: set PCLIMITS_TEST_DATA to its folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).resolve().parent.parent


@pytest.fixture
def cli():
    """Run the command in this process. An uncaught exception fails the test."""

    def run(*arguments, stdin=None):
        words = [str(argument) for argument in arguments]
        return CliRunner().invoke(main, words, input=stdin, catch_exceptions=False)

    return run
