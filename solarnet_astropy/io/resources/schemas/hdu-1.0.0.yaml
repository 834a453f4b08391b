%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/hdu-1.0.0
title: One FITS HDU, kept whole
type: object
properties:
  name:
    description: Its EXTNAME.
    type: string
  header:
    description: Its cards, one line each, without trailing blanks.
    type: array
  image:
    description: Its image, with BSCALE and BZERO applied.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  table:
    description: The FITS bytes of its table.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
required:
- name
- header
additionalProperties: false
