"""What an observation is inside: a header, an image and the HDUs that they name.

`ObservationContent` reads these when they are first needed. Fits, maps and exports all start from
it, whether it came from a file or from an operation.
"""
