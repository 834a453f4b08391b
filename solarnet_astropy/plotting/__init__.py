"""Drawing maps, spectra and movies with matplotlib, from plain arrays that others prepare."""
