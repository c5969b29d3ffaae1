"""From rates to block error rates: the decoder, the code blocks and HARQ."""
