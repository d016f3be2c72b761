"""From recorded shots to the upgoing pressure at the surface, on a regular grid."""
