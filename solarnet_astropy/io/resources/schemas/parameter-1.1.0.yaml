%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/parameter-1.1.0
title: One parameter of a component
examples:
- - A description of what to fit
  - |
    !<asdf://solarnet_astropy/tags/parameter-1.1.0>
      name: velocity
      unit: !unit/unit-1.0.0 km.s**-1
      minimum: -150.0
      maximum: 150.0
      scale: 0.000344
      offset: 103.19
      prior: [0.0, 30.0]
      follows: {component: O VI 103.76}
definitions:
  tie:
    description: The stored value is scale * that of another parameter + offset.
    type: object
    properties:
      component:
        description: The other's component, by name or by position from 0.
        type: [string, integer]
      parameter:
        description: The other, likewise. By default the one of the same name.
        type: [string, integer]
      scale:
        type: number
      offset:
        type: number
    required:
    - component
    additionalProperties: false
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
  tie:
    $ref: '#/definitions/tie'
  prior:
    description: The mean and standard deviation of a Gaussian prior on the stored value.
    type: array
    items:
      type: number
    minItems: 2
    maxItems: 2
  follows:
    $ref: '#/definitions/tie'
  adaptive:
    description: Whether the prior is used only as far as each spectrum needs it.
    type: boolean
  default_limits:
    description: Whether a fit may suit the limits to the instrument.
    type: boolean
required:
- name
additionalProperties: false
