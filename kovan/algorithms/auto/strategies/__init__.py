"""How `auto` spends its budget, for each kind of problem."""
