"""The result of fitting parameterized components (SOLARNET Appendix IX)."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.modeling import Model
from astropy.table import Table
from numpy.typing import ArrayLike

from .._typing import CardValue, Destination, FileLike, UnitLike
from ..hdu import HduKey, NamedSequence, Source, is_path, names_asdf, write_asdf, write_fits
from ..observation import Observation, content_of
from ..plotting import explore, plot_maps, plot_spectrum
from ..varkeys import VariableKeywords
from ..wcs import SolarnetWCS
from .analysis import Chosen, Line, QuantityName, detrended, line_map, maps_of, ratio_map, spectrum
from .analysis import with_rest_wavelength
from .components import Component, FitStatus, component_spec, components_of, is_known, to_model
from .storage import Comparison, Draft, ResultState, StoredResult, build, bundle, find_result
from .storage import folder_of, new_hdus, portable_source, spare_files_of, variables_of
from .storage import write_to_one_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from sunpy.map import GenericMap


class LevelP:
    """A fit of components at every point of an observation.

    Get one from `read`, `fit` or `from_model`, or make it from arrays. Its arrays have the
    data's shape less the fitted axis. Its `wcs`, its `parent` and the attributes of its components
    may be assigned; maps, files, pickles and the header then use what you see.

    Parameters
    ----------
    components : sequence of Component
        With values in their parameters.
    chi2 : array-like, optional
        The reduced chi-square at each point.
    status : array-like of FitStatus, optional
        How each fit ended. By default what the components' own statuses imply.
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
        chi2: ArrayLike | None = None,
        *,
        status: ArrayLike | None = None,
        parent: Observation | None = None,
        axis: int | None = None,
        name: str = "",
        x_unit: UnitLike | None = None,
    ) -> None:
        draft = Draft(
            list(map(component_spec, components)),
            chi2,
            status,
            parent=None if parent is None else content_of(parent),
            axis=axis,
            name=name,
            x_unit=None if x_unit is None else u.Unit(x_unit),
        )
        self._state = ResultState(build(draft))

    @classmethod
    def _from_source(cls, source: Source) -> Self:
        result = cls.__new__(cls)
        result._state = ResultState(source)  # noqa: SLF001
        return result

    def __reduce__(self) -> tuple[object, ...]:
        return self._from_source, (stored_of(self).source,)

    @classmethod
    def read(cls, source: FileLike | Sequence[FileLike], hdu: HduKey | None = None) -> Self:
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
        if isinstance(source, list | tuple) and not isinstance(source, fits.HDUList):
            parts = [find_result(file, hdu) for file in source]
        else:
            parts = [find_result(source, hdu)]
        return cls._from_source(bundle(parts))

    @classmethod
    def from_model(cls, model: Model, parent: Observation | None = None, **options: Any) -> Self:  # noqa: ANN401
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
        y_unit = None if parent is None else parent.unit
        y_unit = y_unit if is_known(y_unit) else u.one
        return cls(components_of(model, y_unit), parent=parent, **options)

    @property
    def name(self) -> str:
        """The result's ``EXTNAME``."""
        return self._state.stored.name

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each parameter, in NumPy order."""
        return self._state.stored.shape

    @property
    def header(self) -> fits.Header:
        """A copy of the header, with what it inherits from its parents."""
        return stored_of(self).parent.inherited.flattened()

    @property
    def history(self) -> Table:
        """The processing steps, as in `Observation.history`."""
        return stored_of(self).history()

    @property
    def variables(self) -> VariableKeywords:
        """The result's variable keywords and those of its data, on the result's axes.

        One that varies along the fitted axis, or the parameters, has several values per point.
        """
        return variables_of(stored_of(self))

    @property
    def components(self) -> NamedSequence[Component]:
        """The components, indexed by position or by name."""
        return self._state.components()

    @property
    def chi2(self) -> np.ndarray | None:
        """The reduced chi-square as stored, or `None`. See also `reduced_chi2`."""
        return self._state.stored.chi2

    @property
    def status(self) -> np.ndarray | None:
        """The `FitStatus` of each point, or `None` if the file has none."""
        return self._state.stored.status()

    @property
    def wcs(self) -> SolarnetWCS:
        """The coordinates of the points, with the parent's distortions if they are at hand."""
        return self._state.wcs()

    @wcs.setter
    def wcs(self, wcs: SolarnetWCS) -> None:
        self._state.set_wcs(wcs)

    @property
    def parent(self) -> Observation:
        """The observation that was fitted (``DATAEXT``). Its file must be at hand."""
        return self._state.parent()

    @parent.setter
    def parent(self, observation: Observation) -> None:
        self._state.set_parent(observation)

    def evaluate(self, x: ArrayLike | u.Quantity | None = None) -> u.Quantity:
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
        result = stored_of(self)
        return result.model(x) << (result.y_unit or u.one)

    def residuals(self) -> u.Quantity:
        """Return the data less the model: ``RESIDEXT`` if there is one, or else computed.

        Returns
        -------
        astropy.units.Quantity
        """
        result = stored_of(self)
        return Comparison(result).residuals() << (result.y_unit or u.one)

    def sigma(self) -> u.Quantity | None:
        """Return the data's standard deviations, from ``SIGMADAT`` or from ``WGTEXT``.

        Returns
        -------
        astropy.units.Quantity or None
            `None` if they are not given, which stands for a constant.
        """
        sigma = Comparison(result := stored_of(self)).sigma()
        return None if sigma is None else sigma << (result.y_unit or u.one)

    def reduced_chi2(self) -> np.ndarray:
        """Recompute chi-square and divide it by (usable points - free parameters).

        Where `fit` took the noise at the model's values and not the data's, so does this.

        Returns
        -------
        numpy.ndarray
        """
        return Comparison(stored_of(self)).reduced_chi2()

    def to_model(self, *pixel: int) -> Model:
        """Return an astropy model of the fitted coordinate, with units if those are known.

        Parameters
        ----------
        *pixel : int
            One point, from 0 in FITS order. By default all, as parameters that are arrays.

        Returns
        -------
        astropy.modeling.Model
        """
        result = self._state.with_edited_components()
        return to_model(result.specs(), result.index(pixel) if pixel else ...)

    def _chosen(self, component: int | str) -> Chosen:
        """Return the current state of the result and of one of its components."""
        if not isinstance(component, int | np.integer | str):
            raise TypeError(f"give a component's name or number, not {type(component).__name__}")
        components, result = self.components, stored_of(self)
        return result, result.specs()[components.index(components[component])]

    def _chosen_anywhere(self, line: "int | str | tuple[LevelP, int | str]") -> Chosen:
        if isinstance(line, int | np.integer | str):
            return self._chosen(line)
        if isinstance(line, tuple | list) and len(line) == 2 and isinstance(line[0], LevelP):
            return line[0]._chosen(line[1])  # noqa: SLF001
        raise TypeError(f"give a component's name, or (result, name), not {type(line).__name__}")

    def to_map(
        self,
        component: int | str = 0,
        quantity: QuantityName = "radiance",
        *,
        min_snr: float | None = None,
        status: Collection[FitStatus] | None = None,
        index: int | None = None,
    ) -> "GenericMap":
        """Return a line's map, interpolated onto a regular grid with the jitter taken out.

        Parameters
        ----------
        component : int or str, optional
            By default the first.
        quantity : {"radiance", "peak", "velocity", "width"}, optional
            The width of a Gaussian is its FWHM. A velocity map's ``VELZERO`` states its zero.
        min_snr : float, optional
            The least signal-to-noise of the radiance. By default none for a radiance or peak, as
            cutting those biases their means, and 3 for a velocity or width. A width that had an
            adaptive prior, as those of automatic lines do, needs 10.
        status : collection of FitStatus, optional
            The statuses to keep. By default ``CONVERGED`` for a velocity or width, and otherwise
            all that have values.
        index : int, optional
            Which raster, if several were joined.

        Returns
        -------
        sunpy.map.GenericMap
            With an ``uncertainty`` if the result has errors. Masked values are NaN.
        """
        return line_map(Line(*self._chosen(component), index), quantity, min_snr, status)

    def ratio_map(
        self,
        numerator: "int | str | tuple[LevelP, int | str]",
        denominator: "int | str | tuple[LevelP, int | str]",
        *,
        min_snr: float = 3.0,
        index: int | None = None,
    ) -> "GenericMap":
        """Return the ratio of two lines' radiances, on the grid of the numerator's `to_map`.

        Parameters
        ----------
        numerator, denominator : int, str or (LevelP, int or str)
            A component of this result, or another result and one of its components. The two
            must have pixels of one size.
        min_snr : float, optional
            The least signal-to-noise of the denominator.
        index : int, optional
            Which raster, if several were joined.

        Returns
        -------
        sunpy.map.GenericMap
            Its errors allow for the covariance of lines that were fitted together.
        """
        top, bottom = map(self._chosen_anywhere, (numerator, denominator))
        return ratio_map(top, bottom, min_snr, index)

    def with_rest_wavelength(
        self,
        wavelength: u.Quantity | Literal["catalogue"] = "catalogue",
        *,
        remove_spacecraft_motion: bool = False,
    ) -> Self:
        """Return the result with another zero of velocity. The fitted wavelengths stay.

        Parameters
        ----------
        wavelength : astropy.units.Quantity or "catalogue", optional
            One or several, each for the line nearest to it; by default those of `line_list`.
            Other lines keep their zero. The error of the file's wavelength scale remains.
        remove_spacecraft_motion : bool, optional
            Whether to subtract ``OBS_VR``, the observer's speed away from the Sun.

        Returns
        -------
        LevelP
        """
        changed = with_rest_wavelength(stored_of(self), wavelength, remove_spacecraft_motion)
        return self._from_source(changed.source)

    def detrend(
        self, method: Literal["plane", "medians"] = "plane", *, component: int | str | None = None
    ) -> Self:
        """Return the result with the instrument's trend taken out of every line's velocity.

        The trend is measured in one line, whose typical velocity becomes zero. Real flows of the
        same shape, such as the Sun's rotation, go with it. Joined rasters each lose their own.

        Parameters
        ----------
        method : {"plane", "medians"}, optional
            A robust plane, or the median of each exposure and of each row along the slit.
        component : int or str, optional
            The line to measure it in. By default the first.

        Returns
        -------
        LevelP
            With the same errors, status and residuals, and the step in its `history`.

        Warns
        -----
        SolarnetWarning
            If the line is too faint to give the trend to 5 km/s. A trend that does not stand out
            of the noise is not removed, and no step is recorded.
        """
        result, line = (stored_of(self), None) if component is None else self._chosen(component)
        return self._from_source(detrended(result, line, method).source)

    def explore(self, component: int | str = 0, *, figure: "Figure | None" = None) -> "Figure":
        """Draw what `plot` does, and below it the spectrum of the pixel that you click.

        The arrow keys move by one pixel. It needs an interactive backend of matplotlib.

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
        result, line = self._chosen(component)
        return explore(maps_of(result, line), partial(spectrum, result), figure)

    def plot(self, component: int | str = 0, *, figure: "Figure | None" = None) -> "Figure":
        """Draw a line's radiance, velocity and width, or any other component's parameters.

        What is not measured, as `to_map` judges that, is grey. A raster is drawn on the sky, a
        sit-and-stare against time, and a single exposure as curves.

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
        return plot_maps(maps_of(*self._chosen(component)), figure)

    def plot_spectrum(self, *pixel: int, figure: "Figure | None" = None) -> "Figure":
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
        result, title = stored_of(self), f"{self.name}, pixel {tuple(map(int, pixel))}"
        return plot_spectrum(spectrum(result, result.index(pixel)), title, figure)

    def write(
        self,
        path: Destination,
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
        result = stored_of(self)
        if is_path(path) and names_asdf(path):
            spare_files_of(result, path)
            # References are relative, and asdf does not tell a converter where the file goes.
            moved = self._from_source(portable_source(result, folder_of(path)))
            write_asdf({"level_p": moved}, path, overwrite, compression)
        else:
            cards = {"NWIN": 1} if "NWIN" in result.keywords else {}
            write_fits(new_hdus(result, path, layout, cards), path, overwrite)

    def __repr__(self) -> str:
        result = self._state.with_edited_components()
        text, numbers = result.keywords.text, range(1, len(result.parameter_counts) + 1)
        names = [text(f"CMPNAM{n}", text(f"CMPTYP{n}")) for n in numbers]
        return f"<LevelP {self.name!r}: shape {self.shape}, components {names}>"


def stored_of(result: LevelP) -> StoredResult:
    """Return a result's current state, with all that its user has assigned or edited."""
    return result._state.current()  # noqa: SLF001


def has_edits(result: LevelP) -> bool:
    return stored_of(result) is not result._state.stored  # noqa: SLF001


def write_results(
    results: Iterable[LevelP],
    target: Path,
    overwrite: bool,
    layout: str,
    cards: Mapping[str, CardValue],
) -> None:
    """Write several results to one FITS file. ``cards`` are added to the header of each."""
    write_to_one_file(map(stored_of, results), target, overwrite, layout, cards)


def result_from(source: Source) -> LevelP:
    """Wrap the HDUs that `bundle` or `build` gives as a `LevelP`."""
    return LevelP._from_source(source)  # noqa: SLF001
