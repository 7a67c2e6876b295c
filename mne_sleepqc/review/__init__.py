"""The review app: a local server on which a person sees any mark or stage, and corrects it."""
