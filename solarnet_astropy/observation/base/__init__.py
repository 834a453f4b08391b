"""What all the rooms of observations build on.

Images that are read or computed in blocks, undefined pixels, ranges of coordinates, the processing
history, and `Instrument`, the questions that each instrument answers.
"""
