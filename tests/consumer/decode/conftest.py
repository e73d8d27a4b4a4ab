import pytest

from tests.consumer.decode.mock_registry import Registry


@pytest.fixture
def registry():
    with Registry() as server:
        yield server
