from tests.cli.conftest import nll  # noqa: F401
