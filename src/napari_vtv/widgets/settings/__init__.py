"""The controls for the task, the model and the corrections."""
