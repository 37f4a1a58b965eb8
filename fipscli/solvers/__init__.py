"""One file for each NLP solver behind one interface, and the linear algebra of the KKT system."""
