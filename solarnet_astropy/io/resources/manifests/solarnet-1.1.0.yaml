%YAML 1.1
---
id: asdf://solarnet_astropy/manifests/solarnet-1.1.0
extension_uri: asdf://solarnet_astropy/extensions/solarnet-1.1.0
title: SOLARNET files, fits, pixel lists, variable keywords and regions
tags:
- tag_uri: asdf://solarnet_astropy/tags/file-1.0.0
  schema_uri: asdf://solarnet_astropy/schemas/file-1.0.0
  title: A SOLARNET file
- tag_uri: asdf://solarnet_astropy/tags/level_p-1.0.0
  schema_uri: asdf://solarnet_astropy/schemas/level_p-1.0.0
  title: A fit of parameterized components (SOLARNET Level P)
- tag_uri: asdf://solarnet_astropy/tags/component-1.1.0
  schema_uri: asdf://solarnet_astropy/schemas/component-1.1.0
  title: One term of a fitted function
- tag_uri: asdf://solarnet_astropy/tags/parameter-1.1.0
  schema_uri: asdf://solarnet_astropy/schemas/parameter-1.1.0
  title: One parameter of a component
- tag_uri: asdf://solarnet_astropy/tags/pixel_list-1.0.0
  schema_uri: asdf://solarnet_astropy/schemas/pixel_list-1.0.0
  title: A SOLARNET pixel list
- tag_uri: asdf://solarnet_astropy/tags/pixel_lists-1.0.0
  schema_uri: asdf://solarnet_astropy/schemas/pixel_lists-1.0.0
  title: The pixel lists of an HDU
- tag_uri: asdf://solarnet_astropy/tags/variable_keyword-1.0.0
  schema_uri: asdf://solarnet_astropy/schemas/variable_keyword-1.0.0
  title: A SOLARNET variable keyword
- tag_uri: asdf://solarnet_astropy/tags/variable_keywords-1.0.0
  schema_uri: asdf://solarnet_astropy/schemas/variable_keywords-1.0.0
  title: The variable keywords of an HDU
- tag_uri: asdf://solarnet_astropy/tags/region-1.0.0
  schema_uri: asdf://solarnet_astropy/schemas/region-1.0.0
  title: A FITS REGION table
