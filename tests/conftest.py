import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared():
    """Other people's feeders and recordings, which lie beside the checkout and are read in place."""
    folder = Path(os.environ.get("DYNSIM_SHARED", ROOT.parent / "shared"))
    if not (folder / "feeders").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no public feeders at {folder}")
    return folder
