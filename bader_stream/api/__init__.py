"""The public calls and `Fit`, and the order in which a run uses the layers below."""
