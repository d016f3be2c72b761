"""What both imaging engines share: the scene, its preconditioning, the source and the result."""
