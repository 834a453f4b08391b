"""The one private name of astropy that is used."""

from astropy.io import fits

from solarnet_astropy.hdu._keywords import mended


def test_astropy_still_keeps_the_text_of_a_card_that_it_cannot_parse():
    text = "OBJECT  = 'a\tb' / c"
    card = fits.Card.fromstring(text)
    assert getattr(card, "_image", "").rstrip() == text, "astropy has changed Card._image"
    assert mended(card).value == "a?b"
