"""The result of fitting parameterized components (SOLARNET Appendix IX)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._instruments import observation_in
from ..exceptions import SolarnetError
from ..hdu._asdf import names_asdf, write_asdf
from ..hdu._names import NamedSequence
from ..hdu._source import HduKey, Source
from ..observation._history import history_table
from ..observation._observation import Observation, content_of
from ..plotting._maps import plot_component
from ..plotting._spectrum import plot_spectrum
from ..wcs._solarnet_wcs import SolarnetWCS
from . import _comparison, _evaluation
from ._building import Draft, build
from ._components import Component, is_known
from ._coordinates import result_wcs
from ._loading import bundle, find_result
from ._stored import StoredResult
from ._writing import folder_of, portable_source, write_results


class LevelP(StoredResult):
    """A fit of components at every point of an observation.

    Get one from `read`, `fit` or `from_model`, or make it from arrays. Its arrays have the
    data's shape less the fitted axis.

    Parameters
    ----------
    components : sequence of Component
        With values in their parameters.
    chi2 : array-like, optional
        The reduced chi-square at each point.
    status : array-like of FitStatus, optional
        How each fit ended.
    parent : Observation, optional
        The data that were fitted, which give the WCS, the units and the metadata.
    axis : int, optional
        The fitted axis, from 0 in FITS order. By default the parent's spectral axis.
    name : str, optional
        The stem of the extensions' names. By default the parent's name.
    x_unit : astropy.units.UnitBase, optional
        The unit of the fitted coordinate, if there is no parent and no parameter has it.
    """

    def __init__(
        self,
        components: Sequence[Component],
        chi2: Any = None,
        *,
        status: Any = None,
        parent: Observation | None = None,
        axis: int | None = None,
        name: str = "",
        x_unit: Any = None,
    ) -> None:
        unit = None if x_unit is None else u.Unit(x_unit)
        self._adopt(
            build(Draft(components, chi2, status, parent and content_of(parent), axis, name, unit))
        )

    @classmethod
    def _from_source(cls, source: Source) -> Self:
        result = cls.__new__(cls)
        result._adopt(source)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._from_source, (self._source,)

    @classmethod
    def read(cls, source: Any, hdu: HduKey | None = None) -> Self:
        """Read a result from FITS, in any layout that the IDL pipeline has written, or ASDF.

        Parameters
        ----------
        source : path, binary file, astropy.io.fits.HDUList, or list of paths
            The file; or the files over which one result's parameters are split.
        hdu : int, str or (str, int), optional
            The result, or the window that it is of. Needed if there are several.

        Returns
        -------
        LevelP

        Warns
        -----
        SolarnetWarning
            If the header was wrong, but could be read in only one way.
        """
        several = isinstance(source, list | tuple) and not isinstance(source, fits.HDUList)
        return cls._from_source(
            bundle([find_result(s, hdu) for s in (source if several else [source])])
        )

    @classmethod
    def from_model(cls, model: Any, parent: Observation | None = None, **options: Any) -> Self:
        """Make a result from a fitted astropy model, such as ``parallel_fit_dask`` returns.

        Parameters
        ----------
        model : astropy.modeling.Model
            Gaussian1D, Voigt1D, Const1D, Linear1D and Polynomial1D, joined by ``+`` and ``*``.
            Parameters without a unit are taken to be in those of the parent.
        parent : Observation, optional
            The data that were fitted.
        **options
            The other arguments of the class.

        Returns
        -------
        LevelP
        """
        from ._from_model import components_of

        y_unit = parent and parent.unit
        y_unit = y_unit if is_known(y_unit) else u.one
        return cls(components_of(model, y_unit), parent=parent, **options)

    @property
    def name(self) -> str:
        """The result's ``EXTNAME``."""
        return self._extension.name

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each parameter, in NumPy order."""
        return self._shape

    @property
    def header(self) -> fits.Header:
        """A copy of the header, with what it inherits from its parents."""
        return self._parent.inherited.flattened()

    @property
    def history(self) -> Table:
        """The processing steps, as in `Observation.history`."""
        return history_table(self._parent.inherited, self._source)

    @property
    def components(self) -> NamedSequence[Component]:
        """The components, indexed by position or by name."""
        return self._current_components()

    @property
    def chi2(self) -> np.ndarray | None:
        """The reduced chi-square as stored, or `None`. See also `reduced_chi2`."""
        return self._values[-1] if self._has_chi2 else None

    @property
    def status(self) -> np.ndarray | None:
        """The `FitStatus` of each point, or `None` if the file has none."""
        extension = self._companion("STATEXT")
        if extension is None:
            return None
        if np.squeeze(extension.image()).shape != tuple(n for n in self._shape if n > 1):
            raise extension.keywords.error("NAXISn", f"expected the shape {self._shape}")
        return extension.image().reshape(self._shape)

    @cached_property
    def wcs(self) -> SolarnetWCS:
        """The coordinates of the points, with the parent's distortions if they are at hand."""
        return result_wcs(self._extension, self._parent, self._parameter_axis, self._shape)

    @cached_property
    def parent(self) -> Observation:
        """The observation that was fitted (``DATAEXT``). Its file must be at hand."""
        return observation_in(self._parent.data)

    def _coordinates(self, x: Any = None) -> np.ndarray:
        unit, axis, count = self.components[0]._x_unit, self._axis, len(self._shape) + 1
        if x is None:
            stored = _comparison.like_data(self, "XDIMXT1")
            return self._parent.coordinates() if stored is None else stored.astype(float)
        if isinstance(x, u.Quantity):
            if not x.unit.is_equivalent(unit or u.one, u.spectral()):
                known = f"'{unit}'" if unit else "a unit that is not known; pass plain numbers"
                raise SolarnetError(f"x is in '{x.unit}', but the fit was in {known}")
            x = x.to_value(unit or u.one, u.spectral())
        x = np.array(x, float, ndmin=1)
        if x.ndim == 1:
            return x.reshape([-1 if n == axis else 1 for n in range(count)])
        others = zip(np.delete(x.shape, axis), self._shape, strict=True) if x.ndim == count else ()
        if not others or any(length not in (1, own) for length, own in others):
            raise SolarnetError(f"x must be a list, or broadcast against the data, not {x.shape}")
        return x

    def _in_data_unit(self, values: np.ndarray) -> u.Quantity:
        return u.Quantity(values, self.components[0]._y_unit or u.one, copy=None)

    def evaluate(self, x: Any = None) -> u.Quantity:
        """Return the model cube, with the fitted axis where the data have it.

        Parameters
        ----------
        x : array-like or astropy.units.Quantity, optional
            A list of coordinates, or an array that broadcasts against the data. By default
            those of the data, for which a placeholder is enough.

        Returns
        -------
        astropy.units.Quantity
        """
        x = self._coordinates(x)
        return self._in_data_unit(_evaluation.evaluate(self.components, self._shape, x, self._axis))

    def residuals(self) -> u.Quantity:
        """Return the data less the model: ``RESIDEXT`` if there is one, or else computed.

        Returns
        -------
        astropy.units.Quantity
        """
        return self._in_data_unit(_comparison.residuals(self))

    def sigma(self) -> u.Quantity | None:
        """Return the data's standard deviations, from ``SIGMADAT`` or from ``WGTEXT``.

        Returns
        -------
        astropy.units.Quantity or None
            `None` if they are not given, which stands for a constant.
        """
        sigma = _comparison.sigma(self)
        return None if sigma is None else self._in_data_unit(sigma)

    def reduced_chi2(self) -> np.ndarray:
        """Recompute chi-square and divide it by (usable points - free parameters).

        Returns
        -------
        numpy.ndarray
        """
        return _comparison.reduced_chi2(self)

    def to_model(self, *pixel: int) -> Any:
        """Return an astropy model of the fitted coordinate, with units if those are known.

        Parameters
        ----------
        *pixel : int
            One point, from 0 in FITS order. By default all, as parameters that are arrays.

        Returns
        -------
        astropy.modeling.Model
        """
        return _evaluation.to_model(self.components, self._index(pixel) if pixel else ...)

    def plot(self, component: int | str = 0, *, figure: Any = None) -> Any:
        """Draw a map of each parameter of a component, on the sky or against time.

        Parameters
        ----------
        component : int or str, optional
            By default the first.
        figure : matplotlib.figure.Figure, optional
            By default a new pyplot figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_component(self, self.components[component], figure)

    def plot_spectrum(self, *pixel: int, figure: Any = None) -> Any:
        """Draw one spectrum with its components and, if the data are at hand, its residuals.

        Parameters
        ----------
        *pixel : int
            The point, from 0 in FITS order.
        figure : matplotlib.figure.Figure, optional
            By default a new pyplot figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        title = f"{self.name}, pixel {tuple(map(int, pixel))}"
        return plot_spectrum(_comparison.spectrum(self, self._index(pixel)), title, figure)

    def write(
        self,
        path: Any,
        overwrite: bool = False,
        *,
        layout: str = "solarnet",
        compression: str | None = None,
    ) -> None:
        """Write the result: as ASDF if the name ends in ``.asdf``, otherwise as FITS.

        Data that are in a FITS file are referred to by a relative path; others are included.

        Parameters
        ----------
        path : path or binary file
            Where to write.
        overwrite : bool, optional
            Whether to replace an existing file.
        layout : {"solarnet", "idl"}, optional
            For FITS: that of Appendix IX, or the IDL pipeline's axis order and names.
        compression : {None, "zlib", "bzp2", "lz4"}, optional
            For ASDF.
        """
        if names_asdf(path):
            # asdf does not tell a converter where the file goes, and references are relative.
            moved = self._from_source(portable_source(self, folder_of(path)))
            write_asdf({"level_p": moved}, path, overwrite, compression)
        else:
            write_results([self], path, overwrite, layout)

    def __repr__(self) -> str:
        text, numbers = self._extension.keywords.text, range(1, len(self._counts) + 1)
        names = [text(f"CMPNAM{n}", text(f"CMPTYP{n}")) for n in numbers]
        return f"<LevelP {self.name!r}: shape {self._shape}, components {names}>"
