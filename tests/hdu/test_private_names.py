"""The two private names of other libraries that are used. Each has a fallback."""

from types import SimpleNamespace

import asdf
import pytest
from astropy.io import fits

import solarnet_astropy as sn
from solarnet_astropy.hdu._keywords import mended
from solarnet_astropy.io import _converters


def test_astropy_still_keeps_the_text_of_a_card_that_it_cannot_parse():
    text = "OBJECT  = 'a\tb' / c"
    card = fits.Card.fromstring(text)
    assert getattr(card, "_image", "").rstrip() == text, "astropy has changed Card._image"
    assert mended(card).value == "a?b"


@pytest.mark.parametrize("is_public", [False, True])
def test_converters_learn_where_asdf_writes(is_public, monkeypatch, tmp_path):
    """Our own writes need only what is public; those of `asdf.AsdfFile` need the private name."""
    path, urls, destination = tmp_path / "a.asdf", set(), _converters._destination

    def noted(ctx):
        urls.add(url := destination(SimpleNamespace(url=ctx.url) if is_public else ctx))
        return url

    monkeypatch.setattr(_converters, "_destination", noted)
    if is_public:
        sn.export(fits.HDUList([fits.PrimaryHDU([[1.0]])]), path)
    else:
        asdf.AsdfFile({"list": sn.PixelList.from_mask([True], "A")}).write_to(path)
    assert urls == {path.as_uri()}
