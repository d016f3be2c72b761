"""What both imaging engines share: the setup, its preconditioning, the source and the result."""
