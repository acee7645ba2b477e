import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The tests neither read nor fill the user's own cache."""
    if "STOCHPOP_CACHE_DIR" not in os.environ:
        os.environ["STOCHPOP_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))
