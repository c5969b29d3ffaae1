"""From a sounded band to what is known of each UE, and the channel that its grant is rated on."""
