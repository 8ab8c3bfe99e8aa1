"""Three-component liquids with an activity model: the compiled flash, objectives, fits and plots."""
