"""The terms of a fitted function: their profiles, parameters, ties and fit statuses.

Nothing here knows how a result is stored. Components also convert to and from astropy models.
"""
