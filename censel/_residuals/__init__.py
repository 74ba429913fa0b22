"""What rests on the residuals at the estimate: their law, its bands, and checks of the model."""
