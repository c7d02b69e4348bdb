"""Results as people read them: tables, plots, the HTML page, and solved blocks."""
