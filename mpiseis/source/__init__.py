"""One physical model fitted to the near traces: seabed, signature, direct wave and arrays."""
