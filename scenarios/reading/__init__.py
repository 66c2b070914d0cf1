"""What all readers share: text, paths, size limits, and a list of the problems found."""
