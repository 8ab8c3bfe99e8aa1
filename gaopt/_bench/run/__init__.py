"""One runner on one problem, under an enforced budget."""
