%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/component-1.1.0
title: One term of a fitted function
examples:
- - A description of what to fit
  - |
    !<asdf://solarnet_astropy/tags/component-1.1.0>
      type: Polynomial
      name: Background
      parameters:
      - !<asdf://solarnet_astropy/tags/parameter-1.1.0> {name: c0, initial: 0.5}
type: object
properties:
  type:
    description: CMPTYPn.
    type: string
  parameters:
    description: In the order that the formula takes them.
    type: array
    items:
      tag: asdf://solarnet_astropy/tags/parameter-1.*
  name:
    description: CMPNAMn.
    type: string
  description:
    description: CMPDESn.
    type: string
  label:
    description: CMPSTRn.
    type: string
  multiplicative:
    description: CMPMULn.
    type: boolean
  included:
    description: CMPINCn.
    type: boolean
  inclusion_mask:
    description: True where it counts.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  x_unit:
    description: The unit of the fitted coordinate.
    anyOf:
    - tag: tag:stsci.edu:asdf/unit/unit-1.*
    - tag: tag:astropy.org:astropy/units/unit-1.*
  y_unit:
    description: The unit of the data.
    anyOf:
    - tag: tag:stsci.edu:asdf/unit/unit-1.*
    - tag: tag:astropy.org:astropy/units/unit-1.*
  status:
    description: 0 converged, 1 at a limit, 2 too few points, 3 failed, 4 from the prior.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  area_error:
    description: The standard deviation of its integral, in y_unit * x_unit.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
required:
- type
- parameters
additionalProperties: false
