"""From a forecast to the changes that are made now, within the budgets."""
