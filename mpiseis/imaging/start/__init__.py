"""The first wavelet of an imaging run, and a fill for its missing traces."""
