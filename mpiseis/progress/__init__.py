"""How a method says what it will cost, and how far it has come."""
