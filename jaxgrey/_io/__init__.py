"""People's data in and out: frames, files, plots and the command. Nothing here knows how a model is solved."""
