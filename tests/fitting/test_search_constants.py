"""Each tuned constant of the search for lines, with a case that fails without it."""

import ast
import importlib
import inspect

import numpy as np
import pytest
from fitting import test_realistic as realistic
from fitting import test_search as search

import solarnet_astropy as sn

WINGS = realistic.test_wings_neither_hide_lines_nor_make_them
BRIGHT, BROAD = "a hundred times brighter", "a broad second component"
BLEND = "C II 1036 / O VI 1037"
NEIGHBOURS = search.test_moving_and_broad_lines_leave_their_neighbours_right
FLAW = search.test_a_flaw_of_the_background_is_no_line
FLANK = realistic.test_the_flank_of_a_bright_line_outside_the_window_is_no_spike_and_no_bias
TITLE = realistic.test_an_unresolved_line_is_named_by_the_title
NAMES = realistic.test_names_radiances_and_errors
UNLISTED = realistic.test_an_unlisted_line_is_fitted_under_one_name
OWN_SHIFT = search.test_a_window_may_have_another_shift_than_the_rest_of_its_file
REST = search.test_a_rest_wavelength_belongs_to_the_listed_line_and_not_to_the_nearest_peak
IRON = "Fe X 1028", 102.806, "Fe X 102.81", "O I 102.82"
NEON = "Ne VI 999", 99.923, "Ne VI 99.92", "Fe III + O I 99.94"
FLARE = search.test_lines_of_twice_the_width_keep_their_names
USUAL = search.test_a_usual_window_has_its_lines_and_no_warning
LONE = search.test_a_lone_line_at_a_listed_wavelength_leaves_no_doubt
CROWDED = search.test_undersampled_lines_that_fill_a_window_are_no_noise
BORROWED = search.test_lines_found_in_a_like_raster_are_used_as_they_are
FLOWS = search.test_real_flows_are_no_skew

# The module, the constant, the value that switches its rule off, the test, and its arguments.
NEEDED = [
    ("_peaks", "SIGNIFICANT", 0, realistic.test_noise_spikes_and_ripples_are_no_lines, [1]),
    ("_peaks", "_SHIFT", 0, FLARE, ["O III 703 / Mg IX 706"]),
    ("_peaks", "_FLOW_OF_A_LAYER", 0, NEIGHBOURS, [BLEND, "O VI", -45, 1]),
    ("_peaks", "_LAYER", np.inf, NEIGHBOURS, [BLEND, "O VI", -45, 1]),
    ("_peaks", "_WIDTH_OF_ALL", 0, NEIGHBOURS, [BLEND, "", 0, 1.3]),
    ("_peaks", "_WIDTH_OF_A_LAYER", 0, NEIGHBOURS, [BLEND, "O VI", 0, 1.15]),
    ("_peaks", "_WIDTH_IF_OPAQUE", 0, NEIGHBOURS, ["Ly beta 1025", "H", 0, 1.35]),
    ("_peaks", "_WINGS", ((2.0, 0.05),), WINGS, ["a line in a wing", BROAD, 0.25]),
    ("_peaks", "_UNDERSAMPLED", 1e-9, search.test_undersampled_lines_are_found, [1.0, 0.5, True]),
    ("_selection", "_UNLISTED", 4, search.test_a_bump_that_chance_could_give_is_no_line, []),
    ("_selection", "_IN_WINGS", 0, WINGS, [BRIGHT, "Lorentz wings", 0.06]),
    ("_selection", "_OF_FITTED_WINGS", 0, WINGS, [BRIGHT, BROAD, 0.25]),
    ("_selection", "_IMPERFECTION", 0, UNLISTED, [-0.05]),
    ("_selection", "_FLAT_FIELD", 0, FLAW, ["ripples of the flat field"]),
    ("_selection", "_NARROWEST", 0, FLAW, ["a resampled hot column"]),
    ("_selection", "_WIDEST", np.inf, FLAW, ["a broad hump"]),
    ("_selection", "_FARTHEST", 1e3, UNLISTED, [-0.05]),
    ("_selection", "_DEEP", 0, FLAW, ["a shallow dip at a listed line"]),
    ("_final_fit", "_NARROW_WINDOW", 0, realistic.test_a_self_reversed_line_is_one_line, []),
    ("_final_fit", "_CLEAR_GAIN", 0, search.test_wings_do_not_bend_a_flat_background, []),
    ("_final_fit", "_ALIKE", 1.0, search.test_a_close_blend_of_three_lines, [(3, 3, 1), 0.83, 0]),
    ("_catalogue", "UNRESOLVED", 0, NAMES, ["an unusual ratio", -0.06, 0]),
    ("_catalogue", "_REACH_IF_STRONG", 0, FLANK, [30, 97.6]),
    ("_shift", "_LOOSENESS", 0, FLANK, [300, 97.58]),
    ("_shift", "_SCATTER", np.inf, NAMES, ["a line in a wing", -0.06, 0]),
    ("_shift", "_CORONAL", np.inf, TITLE, IRON),
    ("_shift", "_OFF_THE_LIMB", np.inf, TITLE, IRON),
    ("_shift", "_BROAD", np.inf, FLARE, ["N IV 765"]),
    ("_shift", "_IF_BROAD", 0, USUAL, [BLEND, 0, 10, 0.1]),
    ("_shift", "_BONUS_IF_NAMED", 0, TITLE, NEON),
    ("_shift", "_USUAL_SHIFT", np.inf, LONE, []),
    ("_shift", "_OTHERS_AT_MOST", np.inf, OWN_SHIFT, [0.04]),
    ("_shift", "_AS_GOOD", 1e-9, search.test_two_good_identifications_are_both_named, []),
    ("_mean", "_END", 0, search.test_low_pixels_at_the_ends_are_left_out, [[0, -1], True]),
    ("_mean", "_DROP", 0, search.test_the_low_end_of_a_slope_is_kept, []),
    ("_mean", "_MOST_NOISE", np.inf, CROWDED, []),
    ("_automatic", "_FARTHEST_REST", np.inf, REST, []),
    ("_automatic", "_SAME_LINE", 0, REST, []),
    ("_own_lines", "_NEAR", 0, search.test_a_users_wavelength_may_be_that_of_an_unlisted_line, []),
    ("_own_lines", "_NOTICEABLE", 0, BORROWED, []),
    ("_skew", "_APART", 0, search.test_the_skew_correction_does_not_tear_a_blend, []),
    ("_skew", "_BROAD", 1e3, FLOWS, ["a ramp across a bright band"]),
    ("_skew", "_SOLAR_SCATTER", 0, search.test_a_flare_kernel_does_not_set_the_skew, []),
    ("_skew", "_PATCH", 0.1, FLOWS, ["patches"]),
    ("_skew", "_SIGNIFICANT", 0, FLOWS, ["patches"]),
]  # fmt: skip
# Limits on work, the step of a grid, and what the algebra needs.
NO_TUNING = {
    "_peaks": ["_MOST_STEPS", "_WIDTH_OF_A_LINE"],
    "_selection": ["_MOST_LINES"],
    "_shift": ["_STEP"],
    "_survey": ["_BLOCKS_OF_OTHERS", "_FEWEST_POINTS"],
    "_skew": ["_MOST_ROUNDS"],
}
MODULES = {
    name: importlib.import_module(
        f"solarnet_astropy.fitting{'.finding' * (name != '_skew')}.{name}"
    )
    for name in {row[0] for row in NEEDED} | set(NO_TUNING)
}


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("module", "name", "neutral", "case", "arguments"),
    NEEDED,
    ids=[f"{module}.{name}" for module, name, *_ in NEEDED],
)
def test_a_case_fails_without_the_constant(monkeypatch, module, name, neutral, case, arguments):
    case(*arguments)
    value = getattr(MODULES[module], name)
    for each in MODULES.values():  # Some import it.
        if getattr(each, name, None) is value:
            monkeypatch.setattr(each, name, neutral)
    with pytest.raises(
        (AssertionError, pytest.fail.Exception, sn.SolarnetError, sn.SolarnetWarning)
    ):
        case(*arguments)


@pytest.mark.parametrize("module", sorted(MODULES))
def test_every_constant_has_a_case_or_is_no_tuning(module):
    tree = ast.parse(inspect.getsource(MODULES[module]))
    targets = [part for line in tree.body if isinstance(line, ast.Assign) for part in line.targets]
    names = {node.id for part in targets for node in ast.walk(part) if isinstance(node, ast.Name)}
    numbers = {n for n in names if isinstance(getattr(MODULES[module], n), (int, float, tuple))}
    assert numbers == {row[1] for row in NEEDED if row[0] == module} | {*NO_TUNING.get(module, [])}
