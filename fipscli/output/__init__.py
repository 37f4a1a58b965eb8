"""Reports as files and as text. Matplotlib lives here."""
