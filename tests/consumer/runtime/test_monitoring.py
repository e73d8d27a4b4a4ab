import pytest

from consumer.runtime.errors import Stop
from consumer.runtime.monitoring import Monitor
from tests.support.deployment import probe
from tests.support.system import free_port, wait_for


def test_liveness_comes_from_the_loop_not_from_the_server():
    monitor, port = Monitor("n", stall_seconds=0.2), free_port()
    with monitor.serving("127.0.0.1", port):
        wait_for(lambda: probe(port, "/healthz")[0] == 503)
        with monitor.long_step():
            assert (probe(port, "/healthz")[0], probe(port, "/readyz")[0]) == (200, 503)
            monitor.ready = True
            assert probe(port, "/readyz")[0] == 200
        wait_for(lambda: probe(port, "/healthz")[0] == probe(port, "/readyz")[0] == 503)
        assert probe(port, "/other")[0] == 404
        with pytest.raises(Stop, match="Choose another"), monitor.serving("127.0.0.1", port):
            pass
    assert probe(port, "/healthz")[0] == 0
