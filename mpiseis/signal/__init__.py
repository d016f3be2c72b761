"""Signal processing: transforms, filters, interpolation, spectra and first breaks."""
