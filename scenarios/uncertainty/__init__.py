"""What makes actuals differ from the forecast: error models and events."""
