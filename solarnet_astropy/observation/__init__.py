"""Observations: an HDU with its coordinates, mask, noise and history, and what can be done to it.

`Observation` is the public class, and `content_of` gives what is inside one. Each room uses only
those before it: base, noise, meta, content, revision, algorithms, operations.
"""
