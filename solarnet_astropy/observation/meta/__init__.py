"""Meta-HDUs (SOLARNET Appendix III), which stand for an HDU that was split over several files.

The parts are found, checked and stitched into one HDU, together with their tables.
"""
