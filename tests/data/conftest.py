import pytest

from hivjax.core.errors import naming_flags


@pytest.fixture
def flags():
    """Messages name options as the command line does."""
    with naming_flags():
        yield
