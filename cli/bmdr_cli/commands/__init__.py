"""One module for each subcommand: ``configure`` adds its flags, and ``run`` does it."""
