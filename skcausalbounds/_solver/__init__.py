"""Global minimisation with proof. Arrays only; blind to which model stated the programme."""
