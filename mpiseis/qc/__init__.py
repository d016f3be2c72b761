"""How far a result can be trusted, from evidence that needs no true answer."""
