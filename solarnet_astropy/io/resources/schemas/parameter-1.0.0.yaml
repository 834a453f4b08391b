%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/parameter-1.0.0
title: One parameter of a component
examples:
- - A description of what to fit
  - |
    !<asdf://solarnet_astropy/tags/parameter-1.0.0>
      name: velocity
      unit: !unit/unit-1.0.0 km.s**-1
      minimum: -150.0
      maximum: 150.0
      scale: 0.000344
      offset: 103.19
type: object
properties:
  name:
    description: PNAMEna.
    type: string
  values:
    description: The stored values.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  unit:
    description: Their unit.
    anyOf:
    - tag: tag:stsci.edu:asdf/unit/unit-1.*
    - tag: tag:astropy.org:astropy/units/unit-1.*
  error:
    description: Their standard deviations.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  initial:
    description: PINITna.
    type: number
  minimum:
    description: PMINna.
    type: number
  maximum:
    description: PMAXna.
    type: number
  constant:
    description: PCONSna.
    type: boolean
  constant_mask:
    description: True where it was kept constant.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  scale:
    description: The actual value is scale * stored + offset.
    type: number
  offset:
    description: See scale.
    type: number
  actual_unit:
    description: The unit of the actual value, if it is another.
    anyOf:
    - tag: tag:stsci.edu:asdf/unit/unit-1.*
    - tag: tag:astropy.org:astropy/units/unit-1.*
  description:
    description: PDESCna.
    type: string
required:
- name
additionalProperties: false
