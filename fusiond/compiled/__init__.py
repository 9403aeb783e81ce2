"""What the inner loops are compiled with. All use of numba's insides is here."""
