%YAML 1.1
---
id: asdf://solarnet_astropy/manifests/transforms-1.0.0
extension_uri: asdf://solarnet_astropy/extensions/transforms-1.0.0
title: Models that the ASDF transform schemas lack
tags:
- tag_uri: asdf://solarnet_astropy/tags/lookup_table-1.0.0
  schema_uri: asdf://solarnet_astropy/schemas/lookup_table-1.0.0
  title: Multilinear interpolation in a table of three or more dimensions
