import pytest

import ident
from ident.files import shipped


@pytest.fixture(scope="session")
def building():
    """The shipped example: six modes on 24 channels in three set-ups, with its geometry."""
    folder = shipped("data") / "building"
    files = sorted(folder.glob("setup*.csv"))
    return ident.find_modes(files, geometry=folder / "geometry.csv", cores=1)


@pytest.fixture(scope="session")
def building_folder(building, tmp_path_factory):
    return building.save(tmp_path_factory.mktemp("building") / "out")
