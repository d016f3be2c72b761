"""Images, wavelets and primaries from marine seismic lines and their multiples."""
