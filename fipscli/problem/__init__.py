"""From YAML, expressions and tables to a checked Problem. Every input error starts here."""
