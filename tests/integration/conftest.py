import contextlib

import pytest

from dataflows.pipeline.preparation import load_kernels
from gsr_core import Settings
from tests.support.broker import running_broker
from tests.support.kafka_jars import UnavailableError
from tests.support.site import Site


@pytest.fixture(scope="session")
def broker():
    load_kernels(Settings())  # so that the jobs find them compiled
    with contextlib.ExitStack() as stack:
        try:
            started = stack.enter_context(running_broker())
        except UnavailableError as error:
            pytest.skip(f"NO KAFKA: {error}. Install Docker, or Java 17 and Maven.")
        yield started


@pytest.fixture
def make_site(broker, tmp_path, record_property):
    record_property("broker", broker.description)
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(
            contextlib.closing(Site(broker, tmp_path, **options))
        )


@pytest.fixture
def site(make_site):
    return make_site()
