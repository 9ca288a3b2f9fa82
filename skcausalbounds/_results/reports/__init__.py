"""A fit as text, HTML, Markdown and JSON. The content is written once, and rendered thrice."""
