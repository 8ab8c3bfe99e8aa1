"""Pure substances: PC-SAFT, and the vapour-pressure equations of Antoine and Wagner."""
