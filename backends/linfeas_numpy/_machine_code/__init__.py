"""How loops become machine code, and how that is kept from one process to the next."""
