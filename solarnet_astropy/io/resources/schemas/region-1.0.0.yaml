%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/region-1.0.0
title: A FITS REGION table
type: object
properties:
  table:
    description: The rows, with the WCS keywords of each column in its meta.
    anyOf:
    - tag: tag:astropy.org:astropy/table/table-1.*
    - tag: tag:stsci.edu:asdf/core/table-1.*
required:
- table
additionalProperties: false
