"""From the SRS reports of a base station's stack to the keywords of a question."""
