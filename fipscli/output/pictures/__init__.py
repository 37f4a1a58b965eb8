"""The pictures. Matplotlib lives here."""
