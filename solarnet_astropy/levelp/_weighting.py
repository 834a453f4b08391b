"""How a result compares with its data. Components carry this, so a rebuilt result keeps it."""

from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from ..hdu._conforming import legal_name
from ..hdu._extension import Held
from ..hdu._source import Record
from ..hdu._writing import image_hdu, set_card
from ..pixlist._pixel_list import PixelList

_NOT_IN_A_TAG = str.maketrans(",;[]", "    ")


@dataclass(frozen=True, eq=False)
class Weighting:
    by_model: bool = False  # whether the noise was taken at the model's values, not the data's
    sigma: np.ndarray | None = None  # the user's own: one number, or one for each pixel
    mask: PixelList | None = None  # data left out at the user's request
    trend: np.ndarray | None = None  # the wavelength that detrending took off each point's lines

    def records(self, header: fits.Header, stem: str) -> list[Record]:
        """Describe it in a result's header, and return the HDUs that this names."""
        hdus = []
        if self.by_model:
            set_card(header, "SIGMAAT", "MODEL", "The fit took SIGMADAT at the model's values")
        if self.sigma is not None and not self.sigma.ndim:
            set_card(header, "SIGMADAT", repr(float(self.sigma)))
        elif self.sigma is not None:
            name = f"VALUES:{stem} sigma"
            set_card(header, "SIGMADAT", name, "Standard deviations of the data")
            hdus.append(image_hdu(self.sigma, fits.Header([("EXTNAME", name)])))
        if self.mask is not None:
            name = f"MASKPIXLIST[{legal_name(stem.translate(_NOT_IN_A_TAG), 18)} fit]"
            set_card(header, "MASKEXT", name, "Data left out of the fit")
            hdus.append(self.mask.to_hdu())
            set_card(hdus[-1].header, "EXTNAME", name)
        records: list[Record] = [(hdu.header, Held(hdu.data)) for hdu in hdus]
        return records if self.trend is None else records + trend_records(header, stem, self.trend)


def trend_records(header: fits.Header, stem: str, trend: np.ndarray) -> list[Record]:
    name = f"{legal_name(stem, 6)} trend"
    set_card(header, "TRNDEXT", name, "Wavelength taken off the lines' centres")
    hdu = image_hdu(trend, fits.Header([("EXTNAME", name)]))
    return [(hdu.header, Held(hdu.data))]
