"""A Problem as fast functions of arrays, with exact derivatives. SymPy ends here."""
