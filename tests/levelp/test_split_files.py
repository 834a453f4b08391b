"""One result over several files, along the parameter axis."""

import numpy as np
import pytest
from levelp import made
from levelp.made import appendix, model, planes, saved, stored_in
from support import close, file_of, image, rows

import solarnet_astropy as sn
from solarnet_astropy.cli._main import main


def part(start, stop, dtype=float, **cards):
    cards = {"CRPIX4": 1.0 - start, "METADIM": 4} | cards
    return appendix(stored=planes()[start:stop].astype(dtype), **cards)


@pytest.mark.parametrize("order", [1, -1])
def test_parts_go_where_their_coordinate_says(order):
    result = sn.LevelP.read([part(0, 3), part(3, 4), part(4, 5, CRPIX4=1, CRVAL4=5)][::order])
    close(stored_in(result), planes())
    close(result.evaluate().value, model(planes()), rtol=1e-11)
    assert (result.header["CRPIX4"], "METADIM" in result.header) == (1, False)


def test_a_part_in_single_precision_does_not_round_the_others():
    close(stored_in(sn.LevelP.read([part(0, 4), part(4, 5, "f4")]))[:4], planes()[:4])


def meta(axis, **cards):
    head = appendix(EXTNAME="Fit;METAHDU", METAFILS="a.fits,b.fits", METADIM=-axis, **cards)[
        0
    ].header
    head.update(XNAXIS=4, XNAXIS1=4, XNAXIS2=3, XNAXIS3=2, XNAXIS4=5)
    return file_of(None, head)


def test_a_meta_hdu_finds_the_parts(tmp_path):
    saved(part(0, 3), tmp_path, "a.fits")
    saved(part(3, 5), tmp_path, "b.fits")
    close(stored_in(sn.LevelP.read(saved(meta(4), tmp_path))), planes())


def test_a_meta_hdu_along_time(tmp_path):
    for t, name in enumerate(["a.fits", "b.fits"]):
        hdul = appendix(stored=planes()[:, [t]], data=False, CRPIX3=1.0 - t, METADIM=3)
        saved(hdul, tmp_path, name)
    close(stored_in(sn.LevelP.read(saved(meta(3), tmp_path))), planes())


def test_a_part_is_a_valid_file(tmp_path, capsys):
    assert main(["check", str(saved(part(3, 5), tmp_path))]) == 0
    assert "are in other files" in capsys.readouterr().out


def test_one_part_alone():
    with pytest.warns(sn.SolarnetWarning, match=r"parameters \[1, 2, 3\] are in other files"):
        result = sn.LevelP.read(part(3, 5))
    close(stored_in(result)[3:], planes()[3:])
    assert np.isnan(result.evaluate()).all()


@pytest.mark.parametrize(
    ("start", "cards", "message"),
    [
        (2, {}, "plane 3 fits no free place"),
        (3, {"CRPIX4": -3.0}, "plane 6 fits no free place"),
        (3, {"CRPIX4": -2.5}, "numbered 1, 2, 3"),
        (3, {"CMPNAM1": "O VI"}, "CMPNAM1: 'O VI', but 'Ne VIII 770'"),
        (3, {"PTRB1B": 103.2}, "PTRB1B.*another fit"),
        (3, {"CTYPE4": None}, "needs a PARAMETER axis"),
        (3, {"CRVAL1": 7.0}, "CRVAL1.*another fit"),
    ],
)
def test_parts_that_do_not_belong_together(start, cards, message):
    with pytest.raises(sn.SolarnetError, match=message):
        sn.LevelP.read([part(0, 3), part(start, 5, **cards)])


def test_a_meta_hdu_stands_for_the_part_in_its_file(tmp_path):
    saved(part(0, 3), tmp_path, "a.fits")
    hdul = part(3, 5)
    hdul.append(image(None, meta(4)[0].header))
    close(stored_in(sn.LevelP.read(saved(hdul, tmp_path, "b.fits"))), planes())


def listing(name, *row):
    return rows(name, **{f"DIMENSION{n}": [index] for n, index in enumerate(row, 1)})


def test_a_list_counts_its_own_parts_planes_but_all_the_components():
    parts = [part(0, 3, CONSTEXT="C", INCLEXT="I"), part(3, 5, CONSTEXT="C", INCLEXT="I")]
    parts[0] += [listing("C", 1, 1, 1, 3), listing("I", 2, 1, 1, 1)]
    parts[1] += [listing("C", 0, 0, 0, 1), listing("I", 3, 0, 1, 2)]
    components = sn.LevelP.read(parts).components
    assert [p.constant_mask.sum() for c in components for p in c.parameters] == [0, 0, 1, 24]
    assert [(~c.inclusion_mask).sum() for c in components] == [1, 3]


def test_errors_that_are_not_of_their_part():
    parts = [part(0, 3, UNCEXT="E"), part(3, 5, UNCEXT="E")]
    parts[0].append(image(planes()[:2], name="E"))
    parts[1].append(image(planes()[3:4], name="E"))
    with pytest.warns(sn.SolarnetWarning, match=r"planes \[1, 2, 3\], or all; that part is read"):
        line, background = sn.LevelP.read(parts).components
    assert np.isnan(line.parameters[0].error).all()
    close(background.parameters[0].error.value, planes()[3])
    parts[1][0].header["INCLEXT"] = "Gone"
    with pytest.raises(sn.SolarnetError, match="INCLEXT.*no HDU 'Gone'"):
        sn.LevelP.read([parts[1], part(0, 3)])


def along_time(t, **cards):
    """One time step of a result, with its own data, lists, status and residuals."""
    data = made.data_hdu(CRPIX4=1.0 - t)
    others = [
        image(data.data[[t]], data.header),
        listing("C", 1, 1, 1, 3),
        listing("M", 2, 2, 7, 1),
        image(np.full((1, 3, 4), t, "u1"), name="S"),
        image(made.noise()[[t]], name="R"),
    ]
    cards = {"CONSTEXT": "C", "MASKEXT": "M", "STATEXT": "S", "RESIDEXT": "R"} | cards
    return appendix(
        *others, stored=planes()[:, [t]], data=False, CRPIX3=1.0 - t, METADIM=3, **cards
    )


def test_parts_along_time_with_their_companions():
    result = sn.LevelP.read([along_time(1, PINIT1B=6.0), along_time(0)])
    close(stored_in(result), planes())
    close(result.status[:, 0, 0], [0, 1])
    close([result.residuals().value, result.parent.data], [made.noise(), made.data_hdu().data])
    _, velocity, width = result.components[0].parameters
    assert velocity.initial is None
    assert np.argwhere(width.constant_mask).tolist() == [[0, 0, 0], [1, 0, 0]]
    close(
        result.reduced_chi2()[:, 1, 1],
        np.delete(made.noise()[..., 1, 1] ** 2, 6, 1).sum(1) / 19,
        1e-12,
    )


def test_parts_along_time_with_other_zeros_of_velocity():
    with pytest.raises(sn.SolarnetError, match=r"PTRB1B: 77.05, but 77.04.*another fit"):
        sn.LevelP.read([along_time(0), along_time(1, PTRB1B=77.05)])


def test_parts_along_both_time_and_the_parameters(tmp_path):
    for t in (0, 1):
        for start, stop in ((0, 3), (3, 5)):
            cards = {"CRPIX3": 1.0 - t, "CRPIX4": 1.0 - start, "METADIM1": 3, "METADIM2": 4}
            stored = planes()[start:stop, [t]]
            hdul = appendix(
                image(stored / 9, name="E"), stored=stored, data=False, UNCEXT="E", **cards
            )
            saved(hdul, tmp_path, f"p{t}{start}.fits")
    top = meta(4, METADIM1=-3, METADIM2=-4)
    top[0].header.update(EXTNAME="Fit;METAHDU;METAHDU", METAFILS="p*.fits", METADIM=None)
    result = sn.LevelP.read(saved(top, tmp_path))
    close(stored_in(result), planes())
    close([p.error.value for c in result.components for p in c.parameters], planes()[:4] / 9)
