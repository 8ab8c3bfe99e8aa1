"""What `gaopt fit` asks of alloys: their candidates, starts, conflicts and report."""
