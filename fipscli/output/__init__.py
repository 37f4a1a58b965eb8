"""Result folders: writing them safely, and reading them back. Their contents are made in the three subpackages."""
