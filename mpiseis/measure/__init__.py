"""What is measured on the input before any method runs: spectrum, noise, seabed and delay."""
