"""The noise of an observation.

SIGMADAT in all its forms gives each pixel's standard deviation. How neighbouring pixels and
exposures are correlated is measured in the data.
"""
