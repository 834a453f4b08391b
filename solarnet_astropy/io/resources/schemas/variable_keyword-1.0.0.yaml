%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/variable_keyword-1.0.0
title: A SOLARNET variable keyword
type: object
properties:
  name:
    description: The keyword.
    type: string
  values:
    description: Its values, in NumPy order.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  unit:
    description: Their unit.
    anyOf:
    - tag: tag:stsci.edu:asdf/unit/unit-1.*
    - tag: tag:astropy.org:astropy/units/unit-1.*
  representative:
    description: The value in the header.
    type:
    - number
    - string
    - boolean
  timesys:
    description: The time scale of date strings.
    type: string
  association:
    description: How pixels find their values.
    enum:
    - pixel-to-pixel
    - coordinates
    - none
  axis_count:
    description: The number of pixel axes of the data.
    type: integer
  axis_lengths:
    description: Their lengths in FITS order; 0 if unknown.
    type: array
    items:
      type: integer
  error:
    description: Why the values cannot be placed.
    type: string
  value_axes:
    description: The number of axes of the values.
    type: integer
  positions:
    description: For each shared axis of the values, a model from some pixel axes to the position along
      it.
    type: array
    items:
      type: object
      required:
      - axis
      - pixel_axes
      - model
      properties:
        axis:
          type: integer
        pixel_axes:
          type: array
          items:
            type: integer
required:
- name
- values
- timesys
- association
- axis_count
additionalProperties: false
