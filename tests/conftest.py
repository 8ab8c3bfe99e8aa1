import itertools
import os

import pytest

_TEST_NUMBERS = itertools.count()


@pytest.fixture(scope="session", autouse=True)
def trust_root(tmp_path_factory):
    """Redirect the trust store for fixtures of any scope and for subprocesses."""
    with pytest.MonkeyPatch.context() as patch:
        directory = tmp_path_factory.mktemp("trust")
        patch.setenv("GAOPT_TRUST_DIR", str(directory))
        yield directory


@pytest.fixture(autouse=True)
def trust_directory(trust_root):
    """Give each test an empty trust store."""
    directory = trust_root / str(next(_TEST_NUMBERS))
    os.environ["GAOPT_TRUST_DIR"] = str(directory)
    yield directory
    os.environ["GAOPT_TRUST_DIR"] = str(trust_root)
