%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/lookup_table-1.0.0
title: Multilinear interpolation in a table of three or more dimensions
type: object
properties:
  lookup_table:
    description: The table. Input n is the position, from 0, along its axis n.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  hold:
    description: Whether edge values hold outside the table. Otherwise the last cell is extended.
    type: boolean
required:
- lookup_table
- hold
