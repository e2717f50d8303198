"""Tables as text, figures, and the interactive page."""
