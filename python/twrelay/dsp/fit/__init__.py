"""What is in a candidate, and how sure are we? From the fit to the verdict."""
