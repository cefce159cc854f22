"""`ranges`: how far variables and linear forms can go."""
