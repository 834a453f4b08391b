import gzip

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from support import cells, close, file_of, header, image

import solarnet_astropy as sn
from solarnet_astropy import _limits
from solarnet_astropy.hdu._references import Reference, format_reference_list, parse_reference_list


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "VAR-EXT-1;KEYWD_1,KEYWD_2[He_I_He_II],VAR-EXT-2;KEYWD_3",
            [
                ("VAR-EXT-1", "", ("KEYWD_1", "KEYWD_2[He_I_He_II]")),
                ("VAR-EXT-2", "", ("KEYWD_3",)),
            ],
        ),
        ("MEASUREMENTS;   ATMOS_R0,    TEMPS, &", [("MEASUREMENTS", "", ("ATMOS_R0", "TEMPS"))]),
        ("KEYWD_1 ;, KEYWD_2[He_I_He_II]; ", [("KEYWD_1",), ("KEYWD_2[He_I_He_II]",)]),
        (
            "LOSTPIXLIST;, MASKPIXLIST;, SATPIXLIST [He_I];ORIGINAL, SPIKEPIXLIST [He_I];ORIGINAL,"
            "CONFIDENCE, SUNSPOTS;CLASSIFICATION",
            [
                ("LOSTPIXLIST",),
                ("MASKPIXLIST",),
                ("SATPIXLIST [He_I]", "", ("ORIGINAL",)),
                ("SPIKEPIXLIST [He_I]", "", ("ORIGINAL", "CONFIDENCE")),
                ("SUNSPOTS", "", ("CLASSIFICATION",)),
            ],
        ),
        (
            "../aux/f.fits;DATA;T[He_I],U,./g.fits;IMG;",
            [("DATA", "../aux/f.fits", ("T[He_I]", "U")), ("IMG", "./g.fits")],
        ),
        (
            "L[O III 703 / Mg IX, 4:1; ... (1/2)];A,",
            [("L[O III 703 / Mg IX, 4:1; ... (1/2)]", "", ("A",))],
        ),
        ("MASKPIXLIST", [("MASKPIXLIST",)]),
        ("  ", []),
    ],
)
def test_grammar(text, expected):
    assert parse_reference_list(text, "here") == [Reference(*item) for item in expected]


names = st.from_regex(r"[A-Z][A-Z0-9_-]{0,8}(\[[A-Za-z0-9 /:().]{0,12}\])?", fullmatch=True)
references = st.builds(
    Reference,
    names,
    st.sampled_from(["", "./", "../a b/*.fits"]),
    st.lists(names, max_size=3).map(tuple),
)


@given(st.lists(references, max_size=4))
def test_format_then_parse_is_the_identity(items):
    assert parse_reference_list(format_reference_list(items), "here") == items


@pytest.mark.parametrize("text", ["A;B[x", ";B", "A;B;C", "./f.fits;A;B;C"])
def test_malformed(text):
    with pytest.raises(sn.SolarnetError, match="here"):
        parse_reference_list(text, "here")


def values_file(path, value=1.0):
    path.parent.mkdir(exist_ok=True)
    file_of(None, None, cells("AUX", {"T[x]": [value, 2.0]}, WCSN1="PIXEL-TO-PIXEL")).writeto(path)


def referring(folder, reference, *extensions):
    path = folder / "obs" / "main.fits"
    path.parent.mkdir(exist_ok=True)
    file_of(np.zeros(2), header(VAR_KEYS=reference), *extensions).writeto(path, overwrite=True)
    return sn.open(path)[0].variables


@pytest.mark.parametrize("place", ["aux/f.fits", "aux/f.fits.gz", "obs/f.fits", "obs/f.fits.gz"])
def test_where_an_external_file_is_looked_for(tmp_path, place):
    values_file(tmp_path / place)
    close(referring(tmp_path, "../aux/f.fits;AUX;T[x]")["T"].values, [1, 2])


def test_the_given_path_comes_first_and_wildcards_take_the_last_match(tmp_path):
    for value, place in enumerate(["aux/f_V1.fits", "aux/f_V2.fits", "obs/f_V3.fits"]):
        values_file(tmp_path / place, float(value))
    assert referring(tmp_path, "../a?x/f_V[0-9].fits;AUX;T[x]")["T"].values[0] == 1


@pytest.mark.parametrize(
    "path",
    ["/etc/f.fits", "https://example.invalid/f.fits", "file:///f.fits", "~/f.fits", r"C:\f.fits"],
)
def test_only_relative_paths_are_followed(tmp_path, path):
    with pytest.raises(sn.SolarnetError, match="refused"):
        referring(tmp_path, f"{path};AUX;T[x]")["T"]


def test_only_fits_files_are_opened(tmp_path):
    (tmp_path / "notes.txt").write_text("A       = 1\nB       = 2\n")
    with pytest.raises(sn.SolarnetError, match="not a FITS file"):
        referring(tmp_path, "../notes.txt;AUX;T")["T"]
    (tmp_path / "notes.gz").write_bytes(gzip.compress(b"text" * 1000))
    with pytest.raises(sn.SolarnetError, match="not a FITS file"):
        referring(tmp_path, "../notes;AUX;T")["T"]


@pytest.mark.parametrize("limit", ["WILDCARD_MATCHES", "WILDCARD_ENTRIES"])
def test_wildcards_are_bounded(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(_limits, limit, 50)
    for n in range(8):
        (tmp_path / f"d{n}").mkdir()
    with pytest.raises(sn.SolarnetError, match="wildcards reach"):
        referring(tmp_path, "../*/../*/../*/f.fits;AUX;T")["T"]


def test_missing_virtual_and_circular_references(tmp_path):
    loop = image(None, name="LOOP", EXT_EXT="./main.fits;LOOP")
    variables = referring(tmp_path, "./gone.fits;AUX;A,./;AUX;B,LOOP;,NOWHERE;C", loop)
    for name, cause in {
        "A": "not found",
        "B": "virtual",
        "LOOP": "circular",
        "C": "no HDU 'NOWHERE'",
    }.items():
        with pytest.raises(sn.SolarnetError, match=f"main.fits, HDU 0, VAR_KEYS.*{cause}"):
            variables[name]
    in_memory = file_of(np.zeros(2), header(VAR_KEYS="./f.fits;AUX;A"))
    assert "by its path" in sn.VariableKeywords(in_memory[0], in_memory).errors["A"]


def test_a_placeholder_leads_to_its_data(tmp_path):
    file_of(None, None, image(np.arange(6.0).reshape(2, 3), name="REAL")).writeto(
        tmp_path / "real.fits"
    )
    cards = {"OBS_HDU": 1, "XNAXIS": 2, "XNAXIS1": 3, "XNAXIS2": 2, "EXT_EXT": "./real.fits;REAL"}
    fits.PrimaryHDU(header=fits.Header(cards)).writeto(tmp_path / "stub.fits")
    observation = sn.open(tmp_path / "stub.fits")[0]
    assert observation.shape == observation.wcs.array_shape == (2, 3)
    assert observation.data[1, 2] == 5
