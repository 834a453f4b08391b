import pytest
from observation.split import CUTS, WHOLE, head, meta
from support import (
    file_of,
)

import solarnet_astropy as sn


@pytest.fixture
def parts():
    return [
        file_of(WHOLE[cut].copy(), head((4, 3, 0), 1 - cut.start, EXTNAME="A", METADIM=3))
        for cut in CUTS
    ]


@pytest.fixture
def stitch(tmp_path, parts):
    def write(hdul=None, chunks=None):
        for name, part in zip("za", parts, strict=False):  # not in the order of their names
            part.writeto(tmp_path / f"{name}.fits", overwrite=True)
        (hdul or meta()).writeto(tmp_path / "meta.fits", overwrite=True)
        return sn.open(tmp_path / "meta.fits", chunks=chunks)[0]

    return write
