"""Whether the error rates that are promised come true, with all that users vary drawn at random."""
