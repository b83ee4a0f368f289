"""One equation a file, each as design, solve and respond for one series."""
