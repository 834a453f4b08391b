%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/pixel_lists-1.0.0
title: The pixel lists of an HDU
type: object
properties:
  entries:
    description: The readable entries, by name.
    type: object
    additionalProperties:
      tag: asdf://solarnet_astropy/tags/pixel_list-1.*
  order:
    description: Their names, in order.
    type: array
    items:
      type: string
  errors:
    description: Why the others could not be read.
    type: object
    additionalProperties:
      type: string
required:
- entries
- order
- errors
additionalProperties: false
