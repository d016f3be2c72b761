"""Reading shot gathers from SEG-Y and SU."""
