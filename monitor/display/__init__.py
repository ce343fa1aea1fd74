"""Results for people to read: safe text, tables, maps, SVG charts and Matplotlib figures."""
