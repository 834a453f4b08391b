"""Drawing maps, spectra and movies with matplotlib, from plain arrays that others prepare."""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._alignment import Comparison, plot_alignment
    from ._explorer import explore
    from ._files import Frame, blank_figure, encoded, write_movie
    from ._maps import Maps, Panel, maps_of_image, mesh_of, picture_of, plot_maps
    from ._painters import Painters
    from ._picture import plain
    from ._spectrum import Spectrum, plot_spectrum
else:
    __getattr__ = on_first_use(__name__)
