"""Binary alloys: phase models, equilibria, objectives, file formats and plots."""
