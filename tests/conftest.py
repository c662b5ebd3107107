import os
import secrets
from pathlib import Path

import pytest

import apache_kafka
from sievestream.demo import embedded_broker
from stack import Stack
from tools import require

SHARED = Path(__file__).parents[2] / "shared"


def pytest_configure():
    """The tests' servers are on loopback, where the machine's proxy could not reach them."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if exempt != "*":
        os.environ["no_proxy"] = f"localhost,127.0.0.1,::1,{exempt}".rstrip(",")


@pytest.fixture(autouse=True)
def usual_width(monkeypatch):
    """Tables obey COLUMNS, which a parallel run sets."""
    monkeypatch.delenv("COLUMNS", raising=False)


def pytest_collection_modifyitems(items):
    for item in items:
        if not {"broker", "apache", "kafka", "page"}.isdisjoint(item.fixturenames):
            item.add_marker("server")


def pytest_report_header():
    if reason := apache_kafka.unavailable():
        return f"broker: the embedded one, because {reason}"
    return "broker: Apache Kafka"


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """An address, and the environment that suits it."""
    if apache_kafka.unavailable() and not os.environ.get("CI"):
        with embedded_broker.broker() as address:
            yield address, embedded_broker.TUNING
    else:
        require(apache_kafka.unavailable())
        with apache_kafka.ApacheKafka(tmp_path_factory.mktemp("kafka")) as kafka:
            yield kafka.address, {}


@pytest.fixture
def stack(broker, tmp_path):
    address, env = broker
    stack = Stack(address, f"t{secrets.token_hex(4)}", tmp_path, env)
    yield stack
    stack.close()


@pytest.fixture
def apache():
    """For what the embedded broker cannot do."""
    require(apache_kafka.unavailable())


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the reference data is not beside this checkout")
    return SHARED
