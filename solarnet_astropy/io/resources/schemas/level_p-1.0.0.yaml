%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://solarnet_astropy/schemas/level_p-1.0.0
title: A fit of parameterized components (SOLARNET Level P)
type: object
properties:
  name:
    description: Its EXTNAME.
    type: string
  hdus:
    description: The result and the HDUs that it needs. The other entries are derived from these.
    type: array
    minItems: 1
    items:
      $ref: asdf://solarnet_astropy/schemas/hdu-1.0.0
  components:
    description: The components.
    type: array
    items:
      tag: asdf://solarnet_astropy/tags/component-1.*
  chi2:
    description: The reduced chi-square.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  status:
    description: 0 converged, 1 at a limit, 2 too few points, 3 failed.
    tag: tag:stsci.edu:asdf/core/ndarray-1.*
  wcs:
    description: The coordinates of the points.
    tag: tag:stsci.edu:gwcs/wcs-1.*
required:
- name
- hdus
additionalProperties: false
