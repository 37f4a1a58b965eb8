"""Problems and results in words, for the terminal, Markdown, HTML and notebooks."""
