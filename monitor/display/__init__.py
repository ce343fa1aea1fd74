"""Results for people to read: safe text, tables, SVG charts and Matplotlib figures."""
