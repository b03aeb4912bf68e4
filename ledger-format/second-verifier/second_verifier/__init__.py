"""A second verifier of Lazaret exports. "Section N" means that section of the format's specification."""
