"""The lagged feature table and the view of it that a method is handed."""
