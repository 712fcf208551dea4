"""Numbers as people see them: terminal text, figures, tables and the site."""
