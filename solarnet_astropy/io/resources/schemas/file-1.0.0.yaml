%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/file-1.0.0
title: A SOLARNET file
type: object
properties:
  hdus:
    description: The file itself. The other entries are derived from these.
    type: array
    minItems: 1
    items:
      $ref: asdf://solarnet_astropy/schemas/hdu-1.0.0
  observations:
    description: The observations.
    type: array
    items:
      type: object
      required:
      - name
      properties:
        name:
          type: string
        data:
          tag: tag:stsci.edu:asdf/core/ndarray-1.*
        unit:
          anyOf:
          - tag: tag:stsci.edu:asdf/unit/unit-1.*
          - tag: tag:astropy.org:astropy/units/unit-1.*
        wcs:
          tag: tag:stsci.edu:gwcs/wcs-1.*
        variables:
          tag: asdf://solarnet_astropy/tags/variable_keywords-1.*
        pixel_lists:
          tag: asdf://solarnet_astropy/tags/pixel_lists-1.*
  results:
    description: The Level P results.
    type: array
    items:
      tag: asdf://solarnet_astropy/tags/level_p-1.*
  regions:
    description: The REGION tables.
    type: array
    items:
      tag: asdf://solarnet_astropy/tags/region-1.*
required:
- hdus
- observations
additionalProperties: false
