import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def public_data():
    """The folder of public records, which is not part of the project."""
    folder = Path(os.environ.get("IDENT_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public records are absent: set IDENT_DATA to their folder")
    return folder
