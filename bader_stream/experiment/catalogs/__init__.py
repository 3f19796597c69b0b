"""What transcripts, exons and single cells need before they can be fitted."""
