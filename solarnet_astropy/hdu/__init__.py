"""FITS files as lists of HDUs: opening them, reading keywords and data, and writing safely.

A `Source` is a file, an `Extension` one of its HDUs, and `Keywords` its header. Untidy input is
mended here and nowhere else.
"""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._asdf import hdu_node, is_asdf, names_asdf, read_asdf, source_from_nodes, write_asdf
    from ._axis_keywords import DISTORTION_KEYS, is_axis_keyword, moving, renamed, renumbered
    from ._axis_keywords import resized
    from ._cards import PROVENANCE, complete_axes, declare_axes, declare_long_strings
    from ._cards import is_written_by_us, label_indices, legal_name, remove_cards, set_card, sign
    from ._cards import unit_text
    from ._column_images import wcs_of_column
    from ._dates import ISO_DATE, TIME_SCALES, date, date_string, mean_date, parse_dates
    from ._dates import reference_date, scale_name, spelled, time_scale
    from ._dependencies import needed_by, referred_to
    from ._disk import as_path, existing_file, is_mapped, is_path
    from ._extension import Extension, HduData, HduKey, Held, Loader, Record, Source, native
    from ._external import ALL_HDUS, find_files, find_placeholder, has_wildcard, open_referenced
    from ._external import rebased, resolve
    from ._keywords import STRUCTURAL, Keywords, card_name, card_value, excepted, header_of, mended
    from ._keywords import new_card, to_number
    from ._loaders import OnDisk
    from ._names import NamedSequence, PartsMapping, matching_names, only, restored, same_names
    from ._names import squeezed, without_tag
    from ._nulls import blank_value, defined_cell, defined_image
    from ._open import open_header, open_source
    from ._output import atomic_path, copy_file, copy_hdu, image_hdu, write_fits
    from ._overwrite import protect_host_file, protect_likely_origin, protect_origin
    from ._overwrite import protect_references
    from ._records import record_runs
    from ._references import Reference, check_name, format_reference_list, parse_reference
    from ._references import parse_reference_list, split_outside_brackets
    from ._result_companions import COMPANIONS, DATA_CUBES, OF_A_RESULT, PER_COMPONENT, PLANE_KEYS
    from ._result_companions import companions_with
    from ._tables import plain_table, read_table, table_hdu
else:
    __getattr__ = on_first_use(__name__)
