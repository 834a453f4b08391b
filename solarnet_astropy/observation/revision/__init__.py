"""The tools with which an operation makes a new observation from an old one.

A `Revision` collects the changes. A `Selection` says which old pixels make each new one, and
`follow` then updates the coordinates, dates, pixel lists and noise to match.
"""
