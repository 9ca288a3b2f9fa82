"""The values that each keyword option takes. It imports nothing, so that --help is quick."""

CHOICES = {
    "model": ("differential", "nondifferential", "relaxed"),
    "population": ("all", "treated"),
    "missing": ("raise", "drop"),
    "on_incompatible": ("auto", "raise", "project"),
    "method": ("auto", "box", "simplicial"),
    "ci_method": ("percentile", "imbens-manski"),
}
