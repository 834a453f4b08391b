%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/pixel_list-1.0.0
title: A SOLARNET pixel list
type: object
properties:
  table:
    description: The rows as FITS holds them. Its meta has the name, kind and shape.
    anyOf:
    - tag: tag:astropy.org:astropy/table/table-1.*
    - tag: tag:stsci.edu:asdf/core/table-1.*
required:
- table
additionalProperties: false
